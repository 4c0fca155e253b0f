//! One lot's records, from its MIR on, as runs.

use std::collections::HashMap;
use std::rc::Rc;

use dmdhil_dmd::{Measurement, Verdict};
use jiff::Timestamp;
use rust_stdf::{MIR, PRR, StdfRecord};

use super::counts::Counts;
use super::descriptions::{Described, Description, Descriptions, widened};
use super::serials::Tested;
use super::wafers::Wafers;
use crate::exchange::parts::{Content, Copies, READ_ANEW};
use crate::exchange::stdf_out::{part_flag, test_flag};
use crate::exchange::stdf_text;
use crate::table::packed::{Kinds, Packed, Value};
use crate::table::rows::Reading;
use crate::{Bin, RunSummary};

/// Head and site.
type Site = (u8, u8);

/// What lasts from one lot of a file to the next.
pub(super) struct Shared {
    /// What the parts have in common.
    pub(super) common: RunSummary,
    /// The start of a run whose file gives none.
    pub(super) now: Timestamp,
    pub(super) wafer: Option<Rc<str>>,
    pub(super) parts: usize,
    pub(super) kinds: Kinds,
    pub(super) copies: Copies,
}

/// A part that is being tested.
#[derive(Default)]
struct Open {
    values: Vec<Value>,
    content: Content,
    /// How often it has had each test number.
    numbers: HashMap<u32, usize>,
    read_anew: bool,
}

#[derive(Default)]
pub(super) struct Lot {
    pub(super) sublot: String,
    pub(super) runs: Vec<Packed>,
    /// The runs that another tool wrote, by their place in `runs`.
    pub(super) foreign: (Vec<usize>, Vec<Tested>),
    pub(super) descriptions: Descriptions,
    pub(super) counts: Counts,
    pub(super) bin_names: HashMap<u16, String>,
    pub(super) has_ended: bool,
    /// The results that belong to no finished part.
    strays: usize,
    /// Parts that were begun again before they ended, and parts that ended and never began.
    unpaired: [usize; 2],
    has_begun_parts: bool,
    wafers: Wafers,
    open: HashMap<Site, Open>,
    facts: String,
}

impl Lot {
    pub(super) fn begin(master: &MIR, shared: &mut Shared) -> Self {
        let text = |field: &str| Some(field.trim().to_owned()).filter(|text| !text.is_empty());
        let common = shared.common.clone();
        shared.common = RunSummary {
            simulated: common.simulated || master.user_txt.starts_with("SIMULATED"),
            device: text(&master.part_typ).unwrap_or(common.device),
            suite: text(&master.job_nam).unwrap_or(common.suite),
            lot: text(&master.lot_id).or(common.lot),
            board_rev: text(&master.dsgn_rev).or(common.board_rev),
            station: text(&master.node_nam).unwrap_or(common.station),
            operator: text(&master.oper_nam).or(common.operator),
            started: Timestamp::from_second(master.start_t.into()).unwrap_or_default(),
            ..common
        };
        let mut lot = Self { sublot: master.sblot_id.trim().into(), ..Self::default() };
        lot.descriptions.is_ours = master.exec_typ == stdf_text::WRITER;
        lot
    }

    pub(super) fn strays(&self) -> usize {
        self.strays + self.open.values().map(|part| part.values.len()).sum::<usize>()
    }

    /// The parts that lack their first or their last record. Some testers write no first ones at all.
    pub(super) fn unpaired(&self) -> usize {
        self.unpaired[0] + if self.has_begun_parts { self.unpaired[1] } else { 0 }
    }

    pub(super) fn take(&mut self, record: StdfRecord, shared: &mut Shared) -> Result<(), String> {
        self.counts.take(&record);
        match record {
            StdfRecord::WIR(wafer) => {
                shared.wafer = Some(wafer.wafer_id.trim().into());
                self.wafers.begin(&wafer, &self.sublot, self.foreign.1.len());
            }
            StdfRecord::WRR(wafer) => self.wafers.end(&wafer, &mut self.foreign.1),
            StdfRecord::PMR(pin) => self.descriptions.name_pin(&pin),
            StdfRecord::PIR(part) => {
                self.has_begun_parts = true;
                let lost = self.open.insert((part.head_num, part.site_num), Open::default());
                // Some testers begin a part to carry only the tests' limits.
                let lost =
                    lost.iter().flat_map(|lost| &lost.values).filter(|it| it.verdict != Verdict::NotMeasured).count();
                self.strays += lost;
                self.unpaired[0] += usize::from(lost > 0);
            }
            StdfRecord::PTR(it) => {
                let (limits, unit) = ([it.lo_limit, it.hi_limit], it.units.as_deref());
                let said =
                    Described { number: it.test_num, text: &it.test_txt, flags: it.opt_flag, limits, unit, pins: &[] };
                let site = (it.head_num, it.site_num);
                let Description { test, plain_name, .. } = self.describe(site, said);
                self.record(site, it.test_num, &plain_name, measured(test, it.test_flg, it.result), shared);
            }
            StdfRecord::MPR(it) => {
                let (limits, unit) = ([it.lo_limit, it.hi_limit], it.units.as_deref());
                let (site, pins) = ((it.head_num, it.site_num), it.rtn_indx.as_deref().unwrap_or_default());
                let said =
                    Described { number: it.test_num, text: &it.test_txt, flags: it.opt_flag, limits, unit, pins };
                let description = self.describe(site, said);
                for (place, pin) in of_pins(&description, it.test_flg, &it.rtn_rslt).into_iter().enumerate() {
                    self.record(site, it.test_num, &format!("{}[{place}]", description.plain_name), pin, shared);
                }
            }
            StdfRecord::FTR(it) => {
                let site = (it.head_num, it.site_num);
                let said = Described { number: it.test_num, text: &it.test_txt, ..Described::default() };
                let Description { test, plain_name, .. } = self.describe(site, said);
                self.record(site, it.test_num, &plain_name, measured(test, it.test_flg, f32::NAN), shared);
            }
            StdfRecord::DTR(note) => self.facts += note.text_dat.strip_prefix(stdf_text::FACTS).unwrap_or_default(),
            StdfRecord::PRR(part) => self.finish(&part, shared)?,
            StdfRecord::HBR(bin) => drop(self.bin_names.insert(bin.hbin_num, bin.hbin_nam.trim().into())),
            StdfRecord::MRR(_) => self.has_ended = true,
            _ => {}
        }
        Ok(())
    }

    fn describe(&mut self, site: Site, said: Described) -> Description {
        let Some(part) = self.open.get_mut(&site) else { return self.descriptions.of(said, 0) };
        let earlier = *part.numbers.entry(said.number).and_modify(|earlier| *earlier += 1).or_default();
        let description = self.descriptions.of(said, earlier);
        part.read_anew |= description.shares_number;
        description
    }

    fn record(&mut self, site: Site, number: u32, plain_name: &str, measurement: Measurement, shared: &mut Shared) {
        let Some(part) = self.open.get_mut(&site) else {
            // Before the first part, a record may stand only to give its test's limits.
            self.strays += usize::from(measurement.verdict != Verdict::NotMeasured);
            return;
        };
        part.content.add(plain_name, measurement.value);
        part.read_anew |= plain_name != measurement.name;
        // Elsewhere the number is what identifies a test; ours differ from file to file.
        let step = if self.descriptions.is_ours { String::new() } else { number.to_string() };
        part.values.push(shared.kinds.pack(Reading {
            step,
            conditions: String::new(),
            attempt: 1,
            deciding: true,
            measurement,
        }));
    }

    fn finish(&mut self, part: &PRR, shared: &mut Shared) -> Result<(), String> {
        let site = (part.head_num, part.site_num);
        let open = self.open.remove(&site);
        self.unpaired[1] += usize::from(open.is_none());
        let Open { mut values, content, read_anew, .. } = open.unwrap_or_default();
        values.shrink_to_fit();
        shared.parts += 1;

        let facts = std::mem::take(&mut self.facts);
        if !facts.is_empty() {
            let run = serde_json::from_str(&stdf_text::unescaped(&facts));
            let run = run.map_err(|cause| dmdhil_dmd::yaml::in_plain_words(&cause.to_string()));
            let run = run.map_err(|cause| format!("the facts of part {} are not whole: {cause}", part.part_id))?;
            let run = RunSummary { imported_from: shared.common.imported_from.clone(), ..run };
            self.runs.push(Packed { values, ..Packed::new(run) });
            return Ok(());
        }
        let id = Some(part.part_id.trim()).filter(|id| !id.is_empty());
        let id = id.map_or_else(|| format!("part {}", shared.parts), String::from);
        let position = (part.x_coord != i16::MIN).then_some((part.x_coord, part.y_coord));
        // The run's id is made with this plain serial. The true one takes all of the lot to find.
        let serial =
            shared.wafer.as_ref().zip(position).map_or(id.clone(), |(wafer, (x, y))| format!("{wafer} x{x} y{y}"));
        let mut run = RunSummary { serial, ..foreign_run(part, &values, &shared.common) };
        let run_id = content.into_id(&run, shared.now);
        shared.copies.name(&mut run, run_id);

        let wafer = self.wafers.under(part.head_num);
        self.foreign.0.push(self.runs.len());
        self.foreign.1.push(Tested { id, site, wafer, position, flags: part.part_flg[0] });
        self.runs.push(Packed { values, revision: if read_anew { READ_ANEW } else { 0 }, ..Packed::new(run) });
        Ok(())
    }
}

fn foreign_run(part: &PRR, values: &[Value], common: &RunSummary) -> RunSummary {
    let verdict = match part.part_flg[0] {
        flags if flags & part_flag::NO_VERDICT != 0 => Verdict::Error,
        flags if flags & part_flag::FAILED != 0 => Verdict::Fail,
        flags if flags & part_flag::ABNORMAL_END != 0 => Verdict::Aborted,
        _ => Verdict::Pass,
    };
    let failure = values.iter().find(|value| verdict == Verdict::Fail && value.verdict == verdict);
    RunSummary {
        verdict,
        duration: f64::from(part.test_t) / 1000.0,
        bin: Some(Bin { number: part.hard_bin, name: String::new() }),
        reason: failure.map(|value| value.measurement().to_string()),
        ..common.clone()
    }
}

/// A measurement for each result, named after its pin or else numbered.
fn of_pins(Description { test, pins, .. }: &Description, flags: [u8; 1], results: &[f32]) -> Vec<Measurement> {
    let pin = |(place, &result): (usize, _)| {
        let pin = if pins.len() == results.len() { pins[place].clone() } else { place.to_string() };
        measured(Measurement { name: format!("{}[{pin}]", test.name), ..test.clone() }, flags, result)
    };
    let pins: Vec<_> = results.iter().enumerate().map(pin).collect();
    // The record has one verdict for all its pins; the limits tell which of them failed.
    let is_outside =
        |pin: &Measurement| pin.verdict == Verdict::Fail && pin.margin().is_some_and(|margin| margin < 0.0);
    if pins.iter().any(is_outside) { pins.into_iter().map(Measurement::judged).collect() } else { pins }
}

fn measured(test: Measurement, [flags]: [u8; 1], result: f32) -> Measurement {
    let has = |bits| flags & bits != 0;
    let value =
        Some(widened(result)).filter(|value| value.is_finite() && !has(test_flag::NO_RESULT | test_flag::NOT_EXECUTED));
    let verdict = match () {
        () if has(test_flag::NOT_EXECUTED) => Verdict::NotMeasured,
        () if has(test_flag::FAILED) && !has(test_flag::NO_VERDICT) => Verdict::Fail,
        () if has(test_flag::TROUBLE) => Verdict::Error,
        () if has(test_flag::NO_VERDICT) => Verdict::NotMeasured,
        () => Verdict::Pass,
    };
    Measurement { value, verdict, ..test }
}
