use proptest::prelude::*;
use rstest::rstest;

use super::*;

fn read_with(bytes: &[u8], options: &ReadOptions) -> Result<Capture, Problem> {
    Capture::from_reader(Cursor::new(bytes), options)
}

fn read(text: &str) -> Capture {
    read_with(text.as_bytes(), &ReadOptions::default()).unwrap()
}

fn refusal(text: &str) -> String {
    read_with(text.as_bytes(), &ReadOptions::default()).unwrap_err().to_string()
}

fn names(capture: &Capture) -> Vec<&str> {
    capture.channels().iter().map(Channel::name).collect()
}

/// Every form below holds the same three samples of two channels, 2 µs apart.
fn assert_samples(capture: &Capture, start: f64) {
    assert_eq!(capture.time().len(), 3);
    for (row, time) in capture.time().iter().enumerate() {
        assert!((time - start - 2e-6 * row as f64).abs() < 1e-15, "{:?}", capture.time());
    }
    let [first, second] = capture.channels() else { panic!("{:?}", names(capture)) };
    assert_eq!(first.samples(), [0.5, 1.75, 1.25]);
    assert_eq!(second.samples(), [-0.25, -14.0, 0.0]);
    assert_eq!((first.unit(), first.range()), (&ChannelUnit::Volts, Some((0.5, 1.75))));
}

const ROWS: &str = "-2e-6,0.5,-0.25\n0,1.75,-14\n2e-6,1.25,0\n";
const VALUES: &str = "0.5,-0.25\n1.75,-14\n1.25,0\n";

#[rstest]
#[case::no_header("", ["CH1", "CH2"])]
#[case::names("time,VDD,VRESET\n", ["VDD", "VRESET"])]
#[case::names_and_units("X,CH1,CH2,\nSecond,Volt,Volt,\n", ["CH1", "CH2"])]
#[case::numbers_for_names("x-axis,1,2\nsecond,Volt,Volt\n", ["1", "2"])]
#[case::glued_units("Time(s),CH1V,CH2V\n", ["CH1", "CH2"])]
#[case::worded_units("in s,C1 in V,C2 in V\n", ["C1", "C2"])]
#[case::letters_are_not_amperes("Time,A,B\n", ["A", "B"])]
#[case::commented_header("% Logger\n% Time (s), Input A (V), Input B (V)\n", ["Input A (V)", "Input B (V)"])]
#[case::preamble("Model,X1\n\nSample Interval,2e-06,\nRecord Length,3,\nProbe,10,10\nLabel,,\nTIME,CH1,CH2\n", ["CH1", "CH2"])]
#[case::preamble_without_header("Saved by scope 7\nPoints,3\n", ["CH1", "CH2"])]
#[case::names_in_comments("; Channels (2/8): left, right\n; Samplerate: 500 kHz\nseconds,V DC,V DC\n", ["left", "right"])]
#[case::unit_that_says_nothing("Vertical Units,CH1:V,CH2:V\nSource,CH1,CH2\nSecond,Value,Value\n", ["CH1", "CH2"])]
#[case::same_name_twice("Time,Ampl,Ampl\n", ["Ampl", "Ampl#2"])]
#[case::separator_hint("sep=,\nt,\"a, \"\"b\"\"\",c\n", ["a, \"b\"", "c"])]
fn reads_headers(#[case] header: &str, #[case] expected: [&str; 2]) {
    let capture = read(&format!("{header}{ROWS}"));
    assert_samples(&capture, -2e-6);
    assert_eq!(names(&capture), expected);
}

#[rstest]
#[case::semicolons_and_commas("Time;A;B\n(ms);(V);(mV)\n\n-0,002;0,5;-250\n0;1,75;-14000\n0,002;1,25;0\n")]
#[case::dashes_for_units("t,a,b\nus,-,-\n-2,0.5,-0.25\n0,1.75,-14\n2,1.25,0\n")]
#[case::tabs("t [us]\ta\tb\n-2\t0.5\t-0.25\n0\t1.75\t-14\n2\t1.25\t0\n")]
#[case::blanks("Time (us)   a b   c\n  -2  0.5  -0.25\n   0  1.75  -14\n   2  1.25  0\n")]
#[case::quoted_commas("time_us,a_mV,b\n-2,500,\"-0,25\"\n0,\"1750,0\",-14\n2,\"1250,0\",0\n")]
#[case::units_in_cells("t,a,b\n-2us,500mV,-250m\n0 s,1.75 V,\u{2212}14\n2 µs,1.25V,0\n")]
#[case::index_with_start(
    "X,CH1,CH2,Start,Increment,\r\nSequence,Volt,Volt,-2e-06,2e-06\r\n0,0.5,-0.25,\r\n1,1.75,-14,\r\n2,1.25,0,\r\n"
)]
#[case::index_before_time(",time,a,b\n0,-2e-6,0.5,-0.25\n1,0,1.75,-14\n2,2e-6,1.25,0\n")]
#[case::index_before_time_unnamed("1,-2e-6,0.5,-0.25\n2,0,1.75,-14\n3,2e-6,1.25,0\n")]
#[case::time_last("a,b,Time (s)\n0.5,-0.25,-2e-6\n1.75,-14,0\n1.25,0,2e-6\n")]
#[case::time_for_each_channel("t,a,t,b\n-2e-6,0.5,-2e-6,-0.25\n0,1.75,0,-14\n2e-6,1.25,2e-6,0\n")]
#[case::settings_beside(
    "Record Length,3,,-2e-6,0.5,,Record Length,3,,-2e-6,-0.25\n,,,0,1.75,,,,,0,-14\nSource,CH3,,2e-6,1.25,,Source,CH4,,2e-6,0\n"
)]
#[case::settings_in_header("CH1V,CH2V,t0 =-2e-06, tInc = 2e-06,\n0.5,-0.25,,\n1.75,-14,,\n1.25,0,,\n")]
#[case::settings_over_blank_column(
    "\"TraceName\",\"CH1 \",\"CH2 \"\n\"HResolution\",2e-6,2e-6\n\"HOffset\",-2e-6,-2e-6\n\"Time\",\"10:00:00\",\"10:00:00\"\n,0.5,-0.25\n,1.75,-14\n,1.25,0\n"
)]
#[case::empty_first_row("x-axis,1,2\nsecond,Volt,Volt\n-4e-6,,\n-2e-6,0.5,-0.25\n0,1.75,-14\n2e-6,1.25,0\n")]
#[case::footer("t,a,b\n-2e-6,0.5,-0.25\n0,1.75,-14\n\n# paused\n2e-6,1.25,0\nMean,1.1,-4.7\n")]
#[case::cut_off("t,a,b\n-2e-6,0.5,-0.25\n0,1.75,-14\n2e-6,1.25,0\n4e-6,1.")]
#[case::no_last_newline("t,a,b\n-2e-6,0.5,-0.25\n0,1.75,-14\n2e-6,1.25,0")]
#[case::returns_only("t,a,b\r-2e-6,0.5,-0.25\r0,1.75,-14\r2e-6,1.25,0\r")]
#[case::column_of_text("t,state,a,b\n-2e-6,off,0.5,-0.25\n0,on,1.75,-14\n2e-6,on,1.25,0\n")]
fn reads_layouts(#[case] text: &str) {
    assert_samples(&read(text), -2e-6);
}

/// Layouts after those of other makes, as their manuals and public readers describe them.
#[rstest]
#[case::tektronix_5(
    "Model,MSO54\nChannel,CH1,,Channel,CH2\nWaveform Type,ANALOG,,Waveform Type,ANALOG\nSample Interval,2e-06,,Sample Interval,2e-06\nZero Index,1.0,,Zero Index,1.0\nVertical Units,V,,Vertical Units,V\n,\nLabels,,\nTIME,CH1,CH2\n",
    "{t},{a},{b}"
)]
#[case::tektronix_mdo(
    "Model,MDO3014\n\nRecord Length,3,,Record Length,3\nVertical Units,V,,Vertical Units,V\nLabel,,,Label,\nTIME,CH1,,TIME,CH2\n",
    "{t},{a},,{t},{b}"
)]
#[case::siglent(
    "Record Length,Analog:3\nSample Interval,CH1:2e-06 CH2:2e-06\nVertical Units,CH1:V CH2:V\nVertical Scale,CH1:1.00 CH2:5.00\nHorizontal Units,s\nModel Number,SDS1204X-E\nSource,CH1,CH2\nSecond,Volt,Volt\n",
    "{t},{a},{b},"
)]
#[case::siglent_in_microseconds(
    "Record Length,Analog:3\nHorizontal Units,us\nHorizontal Scale,2.0\nSource,CH1,CH2\nSecond,Volt,Volt\n",
    "{t},{a},{b}"
)]
#[case::gw_instek(
    "Format,1.0B,Format,1.0B,\nMemory Length,3,Memory Length,3,\nTrigger Level,1.0,Trigger Level,1.0,\nSource,CH1,Source,CH2,\nVertical Units,V,Vertical Units,V,\nVertical Scale,1.0,Vertical Scale,5.0,\nSampling Period,2e-06,Sampling Period,2e-06,\nMode,Detail,Mode,Detail,\nWaveform Data,,Waveform Data,,\n",
    "{t},{a},{t},{b},"
)]
#[case::keysight_infiniium(
    ",Channel 1,Channel 2\nRevision:,0,0\nStart:,0,0\nPoints:,3,3\nXInc:,2e-06,2e-06\nXOrg:,-2e-06,-2e-06\nXUnits:,second,second\nYUnits:,Volt,Volt\nMin Bandwidth:,0,0\nData:,,\n",
    ",{a},{b}"
)]
#[case::keysight_infiniium_pairs(
    "Revision:,0,0\nXUnits:,second,second\nYUnits:,Volt,Volt\nTime:,10:15:00,10:15:00\nData:\n",
    "{t},{a},{b}"
)]
#[case::yokogawa(
    "\"Header Size\",15\n\"Model Name\",\"DLM4000\"\n\"TraceName\",\"CH1\",\"CH3\"\n\"BlockSize\",3,3\n\"VUnit\",\"V\",\"V\"\n\"HUnit\",\"s\",\"s\"\n\"DisplayPointNo.\",1,1\n\"Date\",\"2024/01/02\",\"2024/01/02\"\n\"Time\",\"12:33:56.1\",\"12:33:56.1\"\n\n",
    " {t}, {a}, {b}"
)]
#[case::hameg("[s],CH1[V],CH2[V]\n", "{t},{a},{b}")]
#[case::rigol_quoted("\"X\",\"CH1\",\"CH2\"\n\"Second\",\"Volt\",\"Volt\"\n", "\"{t}\",\"{a}\",\"{b}\"")]
#[case::rigol_no_time_name(",CH1,CH2,\n", "{t},{a},{b},")]
#[case::rigol_no_index("X,CH1,CH2,Start,Increment,\n,Volt,Volt,-2e-06,2e-06\n", ",{a},{b},")]
#[case::rigol_mso5000("CH1(V),CH2(V),t0 = -2e-06s, tInc = 2e-06,\n", "{a},{b},")]
#[case::hantek("#timebase=2000(ns)\n,#voltbase=1000000(mv/100)\n#size=3\n", "{t},{a},{b}")]
#[case::labview(
    "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n\nChannels\t2\t\t\nSamples\t3\t3\t\nY_Unit_Label\tVolts\tVolts\t\nX0\t0\t0\t\nDelta_X\t2e-6\t2e-6\t\n***End_of_Header***\t\t\t\nX_Value\tVoltage_0\tVoltage_1\tComment\n",
    "{t}\t{a}\t{b}"
)]
#[case::ltspice("time\tV(vdd)\tV(vreset)\n", "{t}\t{a}\t{b}")]
#[case::ngspice(" time   v(vdd)   v(vreset) \n", " {t}  {a}  {b} ")]
#[case::hioki(
    "\"File name\",\"A.CSV\",\"V 1.0\"\n\"CH\",\"CH1\",\"CH2\"\n\"Range\",\"2V\",\"20V\"\n\"Ratio\",\"1.0E+00\",\"1.0E+00\"\n\"Offset\",\"0.0E+00\",\"0.0E+00\"\n\"Time\",\"CH1[V]\",\"CH2[V]\"\n",
    "{t},{a},{b},"
)]
#[case::numbered_channels("; Sample rate: 500 kHz\nTime(s), 0, 1\n", "{t},{a},{b}")]
fn reads_other_makes(#[case] header: &str, #[case] row: &str) {
    let line = |cells: Vec<&str>| row.replace("{t}", cells[0]).replace("{a}", cells[1]).replace("{b}", cells[2]) + "\n";
    let rows: String = ROWS.lines().map(|cells| line(cells.split(',').collect())).collect();
    assert_samples(&read(&format!("{header}{rows}")), -2e-6);
}

#[test]
fn times_that_were_rounded_until_they_repeat_are_spaced_evenly_again() {
    let rows = |pause: f64| -> String {
        let time = |row: u32| f64::from(row) * 1e-5 + if row > 4000 { pause } else { 0.0 };
        (0..=9000).map(|row| format!("{:.2e},{}.5\n", time(row), row % 3)).collect()
    };
    let capture = read(&format!("Time (s),a\n{}", rows(0.0)));
    assert!(capture.time().windows(2).all(|pair| (pair[1] - pair[0] - 1e-5).abs() < 1e-12));
    assert!(read(&format!("Time (s),a\n{}", rows(0.005))).notes().is_empty());
}

#[rstest]
#[case::steps_added_up("nanoseconds,logic", |row| format!("{}", 41 * (row + 1)))]
#[case::with_no_unit("Time,D0", |row| format!("{}", 41 * (row + 1)))]
#[case::in_seconds("Time (s),D0", |row| format!("{:.9}", 41e-9 * f64::from(row)))]
#[case::each_rounded("Time (ns),D0", |row| format!("{:.0}", f64::from(row) / 0.024))]
fn a_stated_rate_beats_rounded_times(#[case] header: &str, #[case] stamp: fn(u32) -> String) {
    let rows: String = (0..3000).map(|row| format!("{},{}\n", stamp(row), row % 2)).collect();
    let capture = read(&format!("; Samplerate: 24 MHz\n{header}\n{rows}"));
    assert!(capture.time().windows(2).all(|pair| ((pair[1] - pair[0]) * 24e6 - 1.0).abs() < 1e-9));
    assert!(capture.notes()[0].contains("rounded"), "{:?}", capture.notes());
}

#[rstest]
#[case::changes_in_rounded_steps("nanoseconds,logic\n41,0\n410,1\n492,0\n", [1.0 / 24e6, 10.0 / 24e6, 12.0 / 24e6])]
#[case::changes_with_no_unit("Time,D0\n41,0\n410,1\n492,0\n", [1.0 / 24e6, 10.0 / 24e6, 12.0 / 24e6])]
#[case::true_changes("Time (ns),D0\n0,0\n417,1\n1000,0\n", [0.0, 417e-9, 1e-6])]
#[case::truly_uneven("Time (ns),a\n0,0.5\n31,1.5\n90,0.5\n", [0.0, 31e-9, 90e-9])]
#[case::thinned_out("Time (us),a\n0,0.5\n2,1.5\n4,0.5\n", [0.0, 2e-6, 4e-6])]
fn a_stated_rate_leaves_gaps_as_long_as_they_were(#[case] table: &str, #[case] expected: [f64; 3]) {
    let capture = read(&format!("; Samplerate: 24 MHz\n{table}"));
    assert!(capture.time().iter().zip(expected).all(|(time, expected)| (time - expected).abs() < 1e-15));
}

#[rstest]
#[case::millivolts("3320.000", 3.32)]
#[case::volts("3.32", 3.32)]
fn settings_above_the_data_are_no_headings(#[case] cell: &str, #[case] volts: f32) {
    let capture = read(&format!("#timebase=4000(ps),#voltbase=1000000(uV)\n\n2e-7,0\n4e-7,{cell}\n6e-7,0\n"));
    assert_eq!((names(&capture), capture.end().0), (vec!["CH1"], 6e-7));
    assert_eq!(capture.channels()[0].samples(), [0.0, volts, 0.0]);
}

#[rstest]
#[case::comments(
    "#CHANNEL:a\n#CLOCK=2.0uS\n#UNITS:V\n\n0.5\n1.75\n1.25\n\n#CHANNEL:b\n#CLOCK=2.0uS\n#UNITS:V\n\n-0.25\n-14\n0\n"
)]
#[case::one_rate("#dt=2us\n#Channel:a\n0.5\n1.75\n1.25\n#Channel:b\n-0.25\n-14\n0\n")]
#[case::tables("t (us),a\n0,0.5\n2,1.75\n4,1.25\n\nt (us),b\n0,-0.25\n2,-14\n4,0\nend\n")]
fn channels_one_after_another_are_separate(#[case] text: &str) {
    let capture = read(text);
    assert_samples(&capture, 0.0);
    assert_eq!(names(&capture), ["a", "b"]);
}

#[rstest]
#[case("time,V(a),I(D1),Ix(u1:OUT)", "V A A")]
#[case("time,I(mA),Accel (g),a in m/s^2", "A g m/s^2")]
#[case("time,Load current,IDD,accel_x", "A A acceleration")]
#[case("time,x1,x2,x3\ns,g,°C,V", "g °C V")]
#[case("time,CH1 (VDD),DCLK (N),Input", "V V V")]
#[case("time,x (mAdc),102 (ADC),I1 (Arms)", "A ADC A")]
#[case("time,P (uW),R (kOhm),T1 (deg C)", "uW kOhm deg C")]
#[case("time,P_mW,T_degC,load_mArms", "mW degC A")]
#[case("time,@r1[i],@r1[p],@m1[vds]", "A W V")]
#[case("time,PHASE_C,RESET_bar,VDD_ADC", "V V V")]
fn only_a_voltage_is_in_volts(#[case] header: &str, #[case] expected: &str) {
    let capture = read(&format!("{header}\n0,0.5,2,3\n0.1,4,5,6\n"));
    let units: Vec<_> = capture.channels().iter().map(|channel| channel.unit().to_string()).collect();
    assert_eq!(units.join(" "), expected);
}

#[rstest]
#[case("Record Length,1000\nTIME,CH1\n0,0.5\n0.1,2\n0.2,1\n", "states 1000 samples and holds 3")]
#[case("t (s),a\n0,0.5\n0.1,\n0.2,1\n0.3,2\n", "no reading are left out: 1")]
#[case("Sample Interval,0.5\nt (s),a\n0,0.5\n0.1,2\n0.2,1\n", "states an interval of 500 ms")]
fn what_is_missing_or_at_odds_is_noted(#[case] text: &str, #[case] note: &str) {
    assert!(read(text).notes().iter().any(|it| it.contains(note)), "{:?}", read(text).notes());
}

#[rstest]
fn a_meters_unit_keeps_its_prefix(
    #[values("VDD (mVDC)", "VDD [mV_DC]", "VDD (mVrms)", "VDD in mVpp", "VDD_mVdc")] heading: &str,
) {
    let capture = read(&format!("Time (mins),{heading}\n0,500\n0.5,1750\n"));
    assert!(capture.find("VDD").is_some() && (capture.end().0 - 30.0).abs() < 1e-9);
    assert_eq!(capture.channels()[0].samples(), [0.5, 1.75]);
}

#[rstest]
#[case("TimeMs", 5e-4)]
#[case("timestamp_us", 5e-7)]
#[case("Time (ms since start)", 5e-4)]
#[case("ElapsedSeconds", 0.5)]
#[case("Times", 0.5)]
fn a_unit_in_the_name_of_the_time_counts(#[case] heading: &str, #[case] end: f64) {
    let capture = read(&format!("{heading},IVDD,IVBIAS2,IVY\n0,0.1,0.1,0.1\n0.5,0.2,0.2,0.2\n"));
    assert_eq!(capture.end().0, end);
    assert!(capture.channels().iter().map(Channel::unit).eq(&[
        ChannelUnit::Amps,
        ChannelUnit::Amps,
        ChannelUnit::Volts
    ]));
}

#[test]
fn a_scopes_digital_inputs_are_logic() {
    let capture = read("Vertical Units,V,,Vertical Units,V\nTIME,CH1,,TIME,D0\n0,0,,0,0\n1e-3,1,,1e-3,1\n");
    assert!(capture.channels().iter().map(Channel::unit).eq(&[ChannelUnit::Volts, ChannelUnit::Logic]));
}

#[rstest]
#[case::rate(format!("#Sample rate: 500 kSa/s\na,b\n{VALUES}"))]
#[case::interval_with_unit(
    "Time interval :,2.00uS\n\nindex,CH1_Voltage(mV),CH2_Voltage(mV)\n0,500,-250\n1,1750,-14000\n2,1250,0\n"
)]
#[case::time_of_day(
    "Time,a,b\n2024-02-29T23:59:59.999998+00:00,0.5,-0.25\n2024-03-01T00:00:00+00:00,1.75,-14\n2024-03-01T00:00:00.000002+00:00,1.25,0\n"
)]
fn reads_captures_that_start_at_zero(#[case] text: String) {
    assert_samples(&read(&text), 0.0);
}

#[rstest]
#[case::utf8_mark(|text: &str| format!("\u{feff}{text}").into_bytes())]
#[case::utf16_le(|text: &str| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect())]
#[case::utf16_be(|text: &str| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect())]
#[case::utf16_unmarked(|text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect())]
#[case::code_page(|text: &str| text.chars().map(|c| c as u8).collect())]
fn reads_encodings(#[case] encode: fn(&str) -> Vec<u8>) {
    let bytes = encode("t (µs),a,b\n-2,0.5,-0.25\n0,1.75,-14\n2,1.25,0\n");
    assert_samples(&read_with(&bytes, &ReadOptions::default()).unwrap(), -2e-6);
}

#[test]
fn tells_units_apart() {
    let capture = read("Vertical Units,V,A,W\nTIME,CH1,CH2,CH3\n0,1,2,3\n1e-3,4,5,6\n");
    let units: Vec<_> = capture.channels().iter().map(|channel| channel.unit().to_string()).collect();
    assert_eq!(units, ["V", "A", "W"]);
}

#[test]
fn digital_exports_keep_uneven_and_repeated_times() {
    let capture = read("Time [s],Channel 0,Channel 1\n0,0,0\n0.25,1,0\n0.25,0,0\n7.5,1,0\n");
    assert_eq!(capture.time(), [0.0, 0.25, 0.25, 7.5]);
    assert!(capture.channels().iter().all(|channel| *channel.unit() == ChannelUnit::Logic));
}

#[test]
fn over_range_and_blank_cells_are_no_readings() {
    let capture = read("t,a,b\n0,1.5,2\n0.1,∞,2\n0.2,-9.9e37,2\n0.3,,2\n0.4,2.5,2\n");
    let channel = &capture.channels()[0];
    assert_eq!(channel.samples()[1..3], [f32::INFINITY, f32::NEG_INFINITY]);
    assert!(channel.samples()[3].is_nan());
    assert_eq!(channel.range(), Some((1.5, 2.5)));
}

#[rstest]
#[case("Channel 1 (V)", "CH1", true)]
#[case("1", "ch1", true)]
#[case("C2 in V", "Channel 2", true)]
#[case("Channel A", "A", true)]
#[case("vbias_mV", "VBIAS", true)]
#[case("V(vdd)", "VDD", true)]
#[case("V_OFFSET [V]", "VOFFSET", true)]
#[case("VDDI", "VDD", false)]
#[case("VCC2", "VCC", false)]
#[case("DCLK_A", "DCLK_B", false)]
#[case("CH11", "CH1", false)]
fn channels_answer_to_other_spellings(#[case] heading: &str, #[case] asked: &str, #[case] found: bool) {
    assert_eq!(read(&format!("time,{heading}\n0,1.5\n0.1,2\n")).find(asked).is_some(), found);
}

#[rstest]
#[case::empty("", "found no samples")]
#[case::header_only("time,VDD\n", "found no samples")]
#[case::archive("PK\u{3}\u{4}\0\0", "ZIP")]
#[case::no_time("a,b\n0.5,1\n0.2,2\n0.4,3\n", "--interval")]
#[case::index_or_time("Time,a\n0,0.5\n1,0.2\n2,0.4\n", "--time-unit")]
#[case::commas_for_both("time,a\n0,001,1,5\n0,002,1,6\n0,003,1,7\n", "line 2 has 4 cells")]
#[case::bad_cell_at_the_top("t,a\n0,1\n0.1,oops\n0.2,1\n0.3,1\n0.4,1\n", "line 3, column 2: \"oops\"")]
#[case::bad_time_at_the_top("t,a\n0,1\nx,2\n0.2,1\n0.3,1\n0.4,1\n", "line 3 (\"x,2\") interrupts")]
#[case::bad_first_time("t,a\nn/a,1\n0.1,2\n0.2,1\n0.3,1\n", "line 2 (\"n/a,1\") interrupts")]
#[case::lost_cell("t,a,b\n0,1,2\n0.1,2\n0.2,1,2\n0.3,1,2\n", "line 3 has 2 cells")]
#[case::extra_cell("t,a\n0,1\n0.1,1,5\n0.2,1\n0.3,1\n", "line 3 has 3 cells")]
#[case::thousands("t;a\n0,1;1,5\n0,2;1.000\n0,3;1,5\n0,4;1,5\n", "\"1.000\" is not a number")]
#[case::second_acquisition("t,a\n0,1\n0.1,2\n0.2,1\n0,1\n", "line 5: the time goes back")]
#[case::separate_times("t,a,t,b\n0,1,0.5,2\n0.1,1,0.7,2\n0.2,1,0.9,2\n", "columns 1 and 3")]
#[case::swept_source("v1\tI(D1)\n0\t0\n0.01\t1e-14\n0.02\t3e-14\n", "`v1`, which is a sweep")]
#[case::swept_parameter("r\tV(out)\n100\t1.5\n200\t1.2\n300\t1.1\n", "`r`, which is a sweep")]
#[case::spectrum("X,CH1\nHz,dB\n10,-3\n20,-4.5\n30,-6\n", "sweep")]
#[case::spectrum_by_setting("Horizontal Units,Hz\nTIME,MATH\n10,-3\n20,-4.5\n30,-6\n", "an axis in Hz")]
#[case::same_channel_again("#dt=2us\n#CH1\n0.5\n1.5\n2.5\n#CH1\n0.5\n1.5\n2.5\n", "line 6 (\"#CH1\") interrupts")]
fn refuses_what_it_would_have_to_guess(#[case] text: &str, #[case] expected: &str) {
    assert!(refusal(text).contains(expected), "{}", refusal(text));
}

#[rstest]
#[case(VALUES, ReadOptions { interval: Some(Seconds(2e-6)), ..Default::default() })]
#[case("0,0.5,-0.25\n1,1.75,-14\n2,1.25,0\n", ReadOptions { interval: Some(Seconds(2e-6)), ..Default::default() })]
#[case("0,0.5,-0.25\n2,1.75,-14\n4,1.25,0\n", ReadOptions { time_unit: "us".parse().ok(), ..Default::default() })]
#[case("a,b,when\n0.5,-0.25,0\n1.75,-14,2e-6\n1.25,0,4e-6\n", ReadOptions { time_column: Some("when".into()), ..Default::default() })]
fn options_settle_what_a_file_leaves_open(#[case] text: &str, #[case] options: ReadOptions) {
    assert_samples(&read_with(text.as_bytes(), &options).unwrap(), 0.0);
}

#[test]
fn blocks_join_in_order_and_keep_count_of_lines() {
    let rows = 400_000;
    let mut text: String = (0..rows).map(|row| format!("{row}e-6,{}\n", row % 1000)).collect();
    text.insert_str(0, "time,a\n");
    let capture = read(&text);
    assert_eq!(capture.time().len(), rows);
    let samples = capture.channels()[0].samples();
    assert!(samples.iter().enumerate().all(|(row, &sample)| sample == (row % 1000) as f32));
    assert!(refusal(&(text + "1,x\n")).starts_with("line 400002, column 2"));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(4), failure_persistence: None, ..ProptestConfig::with_cases(2000) })]

    #[test]
    fn any_text_gives_a_sound_capture_or_a_refusal(
        text in "((t|Time|X|Start|dt|Source|Volt|\\(ms\\)|CH1V|µ|#|:|\"|1:2:3|-?[0-9](\\.5)?|inf|)[,,,;\t \n\n]){0,40}",
    ) {
        if let Ok(capture) = read_with(text.as_bytes(), &ReadOptions::default()) {
            prop_assert!(Capture::new(capture.time().into(), capture.channels).is_ok());
        }
    }
}
