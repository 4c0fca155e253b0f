use dmdhil_dmd::{Verdict, yaml::Node};
use rstest::rstest;

use super::*;

/// Each measurement with its unit and its values. One with no value was not measured.
const MEASURED: &[(&str, &str, &[f64])] = &[
    ("a.x", "count", &[100.0]),
    ("a.zero", "count", &[0.0]),
    ("a.gone", "count", &[]),
    ("a.dark-level", "lx", &[2.0]),
    ("a.lux", "lx", &[400.0]),
    ("a.luminance", "cd/m²", &[90.0]),
    ("power-up.VDD.current", "A", &[0.15]),
    ("power-up.VDD.voltage", "V", &[1.8]),
    ("thrice.x", "V", &[3.0, 1.0, 2.0]),
];

struct Run<'a>(&'a Formula);

impl Run<'_> {
    fn entry(&self, name: usize) -> (&'static str, &'static [f64]) {
        let found = MEASURED.iter().find(|entry| entry.0 == self.0.names()[name].to_string());
        found.map_or(("no such name", &[]), |entry| (entry.1, entry.2))
    }
}

impl Results for Run<'_> {
    fn values(&self, name: usize) -> Result<Vec<f64>, String> {
        Some(self.entry(name).1.to_vec()).filter(|values| !values.is_empty()).ok_or("it is missing".into())
    }

    fn verdicts(&self, name: usize) -> Vec<Verdict> {
        match &*self.0.names()[name].step {
            "thrice" => vec![Verdict::Pass, Verdict::Fail, Verdict::Pass],
            "skipped" => vec![Verdict::NotMeasured],
            _ => vec![Verdict::Pass],
        }
    }
}

fn work_out(text: &str) -> Result<String, String> {
    let place = Place { file: "s".into(), line: 1, column: 1 };
    let formula = Formula::parse(text, &place).map_err(|error| error.to_string())?;
    let run = Run(&formula);
    let declared = (0..formula.names().len()).map(|name| run.entry(name)).map(|it| Declared::new(it.0, it.1.len() > 1));
    match formula.kind(&declared.collect::<Vec<_>>()).map_err(|error| error.to_string())? {
        Kind::Truth => Ok(formula.holds(&run)?.to_string()),
        kind => Ok(format!("{} {}", formula.number(&run)?, kind.symbol().unwrap_or_default()).trim().into()),
    }
}

#[rstest]
#[case("a.x > 100", "false")]
#[case("a.x>=100", "true")]
#[case("1 + 2 * a.x / 4", "51")]
#[case("1.1 * a.x", "110")]
#[case("3.3 V - 3.2 V == 100 mV", "true")]
#[case("a.x-1", "99")]
#[case("a.x-a.x", "0")]
#[case("2-a.x", "-98")]
#[case("1e-3*a.x", "0.1")]
#[case("a.lux-a.dark-level", "398 lx")]
#[case("a.lux-abs(-a.lux)", "0 lx")]
#[case("a.lux / a.dark-level", "200")]
#[case("a.lux * 90 %", "360 lx")]
#[case("a.luminance < 100 cd/m² and a.lux > 399lx", "true")]
#[case("power-up.VDD.current > 100 mA", "true")]
#[case("power-up.VDD.current > 0.1", "true")]
#[case("power-up.VDD.current / 1 mA", "150")]
#[case("power-up.VDD.current * power-up.VDD.voltage", "0.27 W")]
#[case("3 V/power-up.VDD.current", "20 Ω")]
#[case("2 V-power-up.VDD.voltage", "0.2 V")]
#[case("99 < a.x <= 100", "true")]
#[case("not (a.x > 1 && a.x < 2) || false", "true")]
#[case("2 min if a.x > 1 else 1 h", "120 s")]
#[case("max(thrice.x) - min(thrice.x)", "2 V")]
#[case("mean(thrice.x) + last(thrice.x)", "4 V")]
#[case("max(thrice.x, 5 V)", "5 V")]
#[case("measured(a.gone) and a.gone > 1", "false")]
#[case("a.x == 100 or a.gone > 1", "true")]
#[case("passed(power-up) and failed(thrice) and not passed(thrice)", "true")]
#[case("passed(skipped) or failed(skipped)", "false")]
fn a_formula_has_a_value_and_a_unit(#[case] text: &str, #[case] expected: &str) {
    assert_eq!(work_out(text).as_deref(), Ok(expected));
}

#[rstest]
#[case("a.gone > 1", "it is missing")]
#[case("not a.gone > 1", "it is missing")]
#[case("a.gone > 1 or true", "it is missing")]
#[case("max(a.gone, 1)", "it is missing")]
#[case("a.zero / a.zero > 1", "divides by zero")]
#[case("min(1 / a.zero, 1)", "divides by zero")]
#[case("1e300 * 1e300 > 1", "too large")]
#[case("power-up.VDD.current > 1 V", "a value in A does not go with a value in V")]
#[case("a.lux > 1 klx", "a value in lx does not go with a value in klx")]
#[case("a.lux + a.luminance", "does not go with")]
#[case("a.lux + 10 %", "does not go with a number with no unit")]
#[case("false and a.lux > 1 V", "does not go with")]
#[case("power-up.VDD.current > 100 ma", "unknown unit `ma`")]
#[case("a.x and true", "neither true nor false")]
#[case("(a.x > 1) + 1", "where a number is needed")]
#[case("thrice.x > 1", "say which with `min(thrice.x)`")]
#[case("abs(thrice.x)", "say which")]
#[case("a > 1", "`a` is a step")]
#[case("passed(a.x)", "take the name of a step")]
#[case("a.x = 100", "compared with `==`")]
#[case("maxx(a.x)", "did you mean `max`?")]
#[case("abs(1, 2)", "takes one value")]
#[case("1 if true", "needs its `else`")]
#[case("2 a.x", "missing or out of place")]
#[case("a.x > 1,5", "missing or out of place")]
#[case("2 (3)", "missing or out of place")]
#[case("", "it is empty")]
fn a_mistake_or_a_missing_value_is_an_error(#[case] text: &str, #[case] cause: &str) {
    let error = work_out(text).unwrap_err();
    assert!(error.contains(cause), "{error}");
}

#[test]
fn no_text_panics() {
    let words = ["a.x", "-", "(", ")", "1", "e", ".", "µ", "/", " ", "min", "f0", "if", "<", ",", "²", "not"];
    for number in 0..words.len().pow(4) {
        let text: String = (0..4).map(|place| words[number / words.len().pow(place) % words.len()]).collect();
        assert!(work_out(&text).ok().is_none_or(|value| !value.contains("NaN")), "{text}");
    }
    for deep in ["-".repeat(48) + "1", "(".repeat(48) + "1" + &")".repeat(48), "1+".repeat(48) + "1"] {
        assert!(work_out(&format!("-{deep}")).unwrap_err().contains("more than 48"));
        // The main thread of a program on Windows has this much.
        let thread = std::thread::Builder::new().stack_size(1 << 20).spawn(move || work_out(&deep));
        thread.unwrap().join().unwrap().unwrap();
    }
}

#[rstest]
#[case("{duration: = a.x}", Some("0.5 V"))]
#[case("{min: =2*3}", Some("0.5 V"))]
#[case("{command: [= a.x]}", Some("0.5"))]
#[case("{question: 'From ${= a.x} to ${= 2 * a.x}?'}", Some("From 0.5 to 0.5?"))]
#[case("{question: === Ready ===}", None)]
#[case("{question: = 5}", None)]
#[case("{question: = b.x}", None)]
#[case("{question: '${= b.x} or ${= a.x}'}", Some("${= b.x} or 0.5"))]
#[case("{question: = OK}", None)]
#[case("{equals: = v1.2}", None)]
#[case("{command: [=]}", None)]
#[case("{command: [=file.txt]}", None)]
#[case("{command: ['${process.pid}']}", None)]
fn an_option_is_a_formula_or_stays_text(#[case] options: &str, #[case] expected: Option<&str>) {
    let found = ComputedOptions::find(&Node::parse("s", options).unwrap(), &|step| step == "a").unwrap().0;
    let filled = found.map(|options| options.filled(|_, _| Ok::<_, ()>((0.5, Some("V".into())))).unwrap());
    assert_eq!(filled.as_ref().and_then(|options| options.entries()[0].1.nearest(&["0"]).text()), expected);
}
