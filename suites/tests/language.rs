//! Suites as users write them, from files to plain steps.

use std::fs;

use dmdhil_suites::{OnFailure, Step, Suite};
use rstest::rstest;

const PART: &str = "suite: part\nparameters: {time: 1 s}\nsteps:\n- {use: wait, with: {duration: $time}}\n- use: bist";

fn load(text: &str, parameters: &[(&str, &str)]) -> Result<Suite, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("mine.yaml");
    fs::write(&path, format!("suite: mine\n{text}")).unwrap();
    fs::write(folder.path().join("part.yaml"), PART).unwrap();
    let parameters: Vec<_> = parameters.iter().map(|&(name, value)| (name.into(), value.into())).collect();
    Suite::load(path.to_str().unwrap(), &parameters).map_err(|error| error.to_string())
}

/// Such as `bist logic=min #2`.
fn outline(step: &Step) -> String {
    let pairs = step.options.entries().iter().chain(&step.settings);
    let pairs = pairs.map(|(name, value)| format!(" {}={}", name.text().unwrap(), value.text().unwrap()));
    let repeat = step.repeat.map(|round| format!(" #{round}"));
    [step.name.clone()].into_iter().chain(pairs).chain(repeat).collect()
}

#[rstest]
#[case::sweep("- {use: a, sweep: {x: [1, 2], y: [3, 4]}}", "a x=1 y=3, a x=1 y=4, a x=2 y=3, a x=2 y=4")]
#[case::repeat("- {use: a, name: b, at: {x: 1}, repeat: 2}", "b x=1 #1, b x=1 #2")]
#[case::include("- {include: part.yaml, with: {time: $t}}", "wait duration=5 s, bist")]
#[case::swept_include(
    "- {include: part.yaml, sweep: {x: $list}}",
    "wait duration=1 s x=7, bist x=7, wait duration=1 s x=8, bist x=8"
)]
#[case::text("- {use: a, with: {say: 'for ${t}, $$5 or $6', id: 0012}}", "a say=for 5 s, $5 or $6 id=0012")]
fn steps_expand_in_order(#[case] steps: &str, #[case] expected: &str) {
    let suite = load(&format!("parameters: {{t: 5 s, list: [7, 8]}}\nsteps:\n{steps}"), &[]).unwrap();
    assert_eq!(suite.steps.iter().map(outline).collect::<Vec<_>>().join(", "), expected);
}

#[rstest]
#[case("steps:\n- use: a\n  retrys: 1", "mine.yaml:4:3: unknown key `retrys`; did you mean `retries`?")]
#[case("steps:\n- use: a\n  timeout: 5 V", "mine.yaml:4:12: expected a value in s, but found 5 V")]
#[case("on_failure: contine\nsteps: [{use: a}]", "mine.yaml:2:13: unknown value `contine`; did you mean `continue`?")]
#[case("steps:\n- bist", "write `use: bist`")]
#[case("steps: []", "at least one step")]
#[case("steps: [{name: a}]", "either `use` or `include`")]
#[case("steps: [{include: mine.yaml}]", "circle")]
#[case("steps: [{include: prodution}]", "mine.yaml:2:19: unknown suite `prodution`; did you mean `production`?")]
#[case("steps: [{include: part.yaml, with: {tme: 1}}]", "did you mean `time`?")]
#[case("steps: [{include: part.yaml, retries: 1}]", "`retries` goes with `use`")]
#[case("steps: [{use: a, with: {x: $nothing}}]", "unknown parameter `nothing`")]
#[case("parameters:\n  lot:\nsteps: [{use: a}]", "--set lot=VALUE")]
#[case("bins: {mirrors: 3}\nsteps: [{use: a, bin: mirors}]", "did you mean `mirrors`?")]
#[case("bins: {pass: 3, mirrors: 3}\nsteps: [{use: a}]", "bin 3 is already `pass`")]
#[case("steps: [{use: a, sweep: {x: []}}]", "at least one value")]
#[case("steps: [{use: a, repeat: 4000000000}]", "more than 100000 steps")]
#[case("steps: [{use: a, if: }]", "mine.yaml:2:")]
#[case("steps: [{use: a, if: b.x >}]", "mine.yaml:2:22: cannot read the formula `b.x >`")]
#[case("steps: [{use: a, limits: 5}]", "found `5`, expected keys with values")]
#[case("steps: [{use: a, limits: {x: 5}}]", "found `5`, expected keys with values")]
#[case("format: 2\nnovelty: 1", "upgrade dmdhil")]
fn a_mistake_names_its_place_and_cause(#[case] text: &str, #[case] expected: &str) {
    let error = load(text, &[]).unwrap_err();
    assert!(error.contains(expected), "{error}");
}

/// `LONG` stands for 60 kB of text, and `MANY` for 20,000 uses of it.
#[rstest]
#[case::option("steps: [{use: a, with: {question: LONG}, repeat: 90000}]")]
#[case::name("steps: [{use: a, name: LONG, repeat: 90000}]")]
#[case::reason("steps: [{use: a, limits: {x: {max: 1, reason: LONG}}, repeat: 90000}]")]
#[case::condition("steps: [{use: a, at: {x: LONG}, repeat: 90000}]")]
#[case::sweep("steps: [{use: a, sweep: {x: [LONG, b]}, repeat: 40000}]")]
#[case::alias("description: &d LONG\nsteps: [{use: a, with: {x: *d}, repeat: 90000}]")]
#[case::read_point("steps: [{use: a, repeat: 300, steps: [{use: b, with: {x: LONG}, repeat: 300}]}]")]
#[case::include("steps: [{include: part.yaml, with: {time: LONG}, repeat: 40000}]")]
#[case::parameter("parameters: {p: LONG}\nsteps: [{use: a, with: {x: [MANY]}}]")]
fn a_small_file_cannot_fill_the_memory(#[case] text: &str) {
    let text = text.replace("LONG", &"x".repeat(60_000)).replace("MANY", &"$p, '${p}', ".repeat(10_000));
    let error = load(&text, &[]).map(|suite| suite.steps.len()).unwrap_err();
    assert!(error.contains("mine.yaml:") && error.contains("more than 256 MiB"), "{error}");
}

#[test]
fn the_most_steps_fit_if_they_are_of_a_usual_size() {
    let step = "use: ask, with: {question: What does the meter show?, expect: {name: aux, min: 3 V, max: 4 V}}";
    let suite = load(&format!("steps: [{{{step}, limits: {{aux: {{marginal: 5 %}}}}, repeat: 100000}}]"), &[]);
    assert_eq!(suite.unwrap().steps.len(), 100_000);
}

#[test]
fn a_parameter_is_only_ever_a_value_and_changes_the_digest() {
    let text = "parameters: {t: 1 s}\nsteps: [{use: a, with: {x: $t}}]";
    let set = load(text, &[("t", "1}, {use: b")]).unwrap();
    assert_eq!(set.steps.iter().map(outline).collect::<Vec<_>>(), ["a x=1}, {use: b"]);
    assert_ne!(set.digest, load(text, &[]).unwrap().digest);
}

#[test]
fn on_failure_is_inherited_unless_a_step_has_its_own() {
    let suite = load("on_failure: continue\nsteps: [{include: part.yaml}, {use: a, on_failure: stop}]", &[]).unwrap();
    let policies: Vec<_> = suite.steps.iter().map(|step| step.on_failure).collect();
    assert_eq!(policies, [OnFailure::Continue, OnFailure::Continue, OnFailure::Stop]);
}

#[test]
fn every_stock_suite_loads_under_its_own_name() {
    let loaded: Vec<_> = dmdhil_suites::stock_names().map(|name| Suite::load(name, &[]).unwrap().name).collect();
    assert_eq!(loaded, dmdhil_suites::stock_names().collect::<Vec<_>>());
    assert!(loaded.contains(&"production".into()));
}

/// A run of the first release keeps no copy of its suite. Whoever changes a stock suite puts its first text in
/// `first-release`.
#[rstest]
#[case("bist", "7277e9cba65fc235")]
#[case("board-regression", "2e845893c62334f4")]
#[case("pixel-screening", "7359345b53ab903b")]
#[case("power-sequencing", "d7e9a4504c99a321")]
#[case("production", "8c94d648de853a1c")]
#[case("qualification", "25b8080eaa5e2fd9")]
#[case("qualification-elfr", "b96e6fcc0aa7e1dd")]
#[case("qualification-htsl", "4ffb1adb7b563da5")]
#[case("qualification-ptc", "1c5a4928f504f9e5")]
#[case("qualification-tc", "730449c212f7c68d")]
#[case("thermal-soak", "c44c41eb50679e3b")]
#[case("timing-margins", "1ea6a86f01f29d97")]
fn each_stock_suite_can_be_had_as_it_was_first_released(#[case] name: &str, #[case] digest: &str) {
    let earlier = |name: &str| dmdhil_suites::first_released(name).map(String::from);
    assert_eq!(&Suite::load_as_it_was(name, &[], &earlier).unwrap().digest[..16], digest);
}
