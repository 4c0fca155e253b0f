//! The three benches as commented fixture files: for `init`, and for the built-in station with no bridge.

use dmdhil_bench::Fixture;
use dmdhil_dmd::{
    Profile,
    profile::{Rail, Role},
};

/// The channels of an ordinary scope.
const CHANNELS: usize = 4;

/// What may follow any of them.
pub(crate) const LINE_RULES: &str = include_str!("line.yaml");

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(crate) enum Kind {
    /// No bridge: your board with its own power chips, and a supply, scopes and a camera
    Board,
    /// The same board, switched and watched by a bridge
    Monitor,
    /// A bridge that makes the rails itself, for a DMD in a socket
    Full,
}

impl Kind {
    /// A simulated station, so that it runs as it is written. A kit is the same whatever the kind.
    pub(crate) fn text(self, station: &str, profile: &Profile) -> String {
        if let Some(kit) = dmdhil_twin::kit_example(profile) {
            return simulated(kit, station);
        }
        let full = dmdhil_twin::sim_fixture(profile);
        let (title, bridge) = match self {
            Self::Full => {
                let diode = full.bridge.sensors.diode;
                let sensors = format!("  sensors: {{ diode: {diode}, tp1: true, window: true, humidity: true }}");
                ("station with a full bridge", format!("  sequencer: bridge\n  shunts: true\n  short: 10 Ω\n{sensors}"))
            }
            _ => (
                "monitor bench",
                "  sequencer: board\n  shunts: false\n  short: 0 Ω\n  sensors: { tp1: true }".to_owned(),
            ),
        };
        let parts = [
            ("<TITLE>", title.to_owned()),
            ("<BRIDGE>", bridge),
            ("<CONTROLLER>", controller(&full)),
            ("<RAILS>", rail_hookups(profile)),
            ("<SCOPE>", scope(&full)),
            ("<CAMERA>", CAMERA.to_owned()),
            ("<THERMAL>", thermal(&full)),
            ("<STATION>", station.to_owned()),
            ("<DEVICE>", profile.name.escape_debug().to_string()),
        ];
        let template = if self == Self::Board { include_str!("board.yaml") } else { include_str!("bridge.yaml") };
        parts.iter().fold(template.to_owned(), |text, (place, part)| text.replace(place, part))
    }
}

/// A kit's example fixture, on the twin.
fn simulated(example: &str, station: &str) -> String {
    let line = |line: &str| match line.split_once(':') {
        Some(("station", _)) => format!("station: {station}\n"),
        Some(("hardware", _)) => "hardware: sim # `attached` is the real kit\n".to_owned(),
        _ => format!("{line}\n"),
    };
    example.lines().map(line).collect()
}

const CAMERA: &str = "# The camera that looks at the array. Its source may also be a `folder` or a `program`.
camera:
  source:
    v4l2: { device: /dev/video0 }
  settle: 100 ms";

fn controller(full: &Fixture) -> String {
    let mut text = "# TI's controller and its command map. The twin's own map is refused on real hardware.\n\
        controller:\n  map: twin"
        .to_owned();
    if let Some(settings) = &full.controller {
        text.extend(settings.framing.map(|framing| format!("\n  framing: {}", serde_json::json!(framing))));
        text.extend(settings.i2c.map(|address| format!("\n  i2c: {address:#04x}")));
        let spi = settings.spi.map(|it| format!("mode: {}, clock: {}, byte_gap: {}", it.mode, it.clock, it.byte_gap));
        text.extend(spi.map(|spi| format!("\n  spi: {{ {spi} }}")));
    }
    let jtag = "\n\n# The DMD's test port, and the BSDL file that describes it.\njtag: { bsdl: twin }";
    text + full.jtag.as_ref().map_or("", |_| jtag)
}

fn scope(full: &Fixture) -> String {
    let describe = |scope: &dmdhil_bench::scope::Settings| {
        let channels = hookup(scope.channels.values().cloned());
        let bandwidth = scope.bandwidth;
        format!(
            "scope:\n  model: keysight\n  address: tcp:scope.invalid:5025\n  bandwidth: {bandwidth}\n  channels: {channels}"
        )
    };
    full.scope.as_ref().map(describe).unwrap_or_default()
}

fn hookup(signals: impl Iterator<Item = String>) -> String {
    let channels: Vec<_> = (1..).zip(signals).map(|(number, signal)| format!("CH{number}: {signal}")).collect();
    format!("{{ {} }}", channels.join(", "))
}

/// Where the rails do not fit on four channels, logic rails of one voltage share one, and the others take turns.
fn rail_hookups(profile: &Profile) -> String {
    let name = |rail: &Rail| rail.name.clone();
    if profile.rails.len() <= CHANNELS {
        return format!("  channels: {}", hookup(profile.rails.iter().map(name)));
    }
    let logic: Vec<_> = profile.rails_with(Role::Logic).collect();
    let nets = logic.chunk_by(|a, b| a.nominal == b.nominal);
    let nets = nets.map(|rails| rails.iter().map(|rail| name(rail)).collect::<Vec<_>>().join("+"));
    let with_mirrors = |net| hookup([net].into_iter().chain(profile.rails_with(Role::Mirror).map(name)));
    match &nets.map(with_mirrors).collect::<Vec<_>>()[..] {
        [] => String::new(),
        [only] => format!("  channels: {only} # rails that are one net on the board share a channel"),
        [first, others @ ..] => format!(
            "  channels: {first}\n  # Each further hookup takes a power cycle of its own.\n  hookups: [{}]\n  \
             # A program that moves the probes. Without it the operator is asked.\n  switch: [./move-probes, \"{{hookup}}\"]",
            others.join(", ")
        ),
    }
}

fn thermal(full: &Fixture) -> String {
    let mount = &full.thermal;
    let lumens = mount.light.and_then(|light| light.lumens).map(|lumens| format!("lumens: {lumens}"));
    let light = lumens.or(mount.light.and_then(|light| light.incident).map(|watts| format!("incident: {watts}")));
    format!(
        "# The temperature chamber. `model: manual` asks the operator to set it.
chamber:
  model: watlow-f4t-modbus
  address: tcp:chamber.invalid:502
  ramp: 3 °C/min

# How the unit is cooled and lit, from which its array temperature is worked out.
thermal:
  heat_sink: {}
  uncertainty: {}
  overshoot: {}
  light: {{ {} }}",
        mount.heat_sink,
        mount.uncertainty,
        mount.overshoot,
        light.unwrap_or_default()
    )
}

#[cfg(test)]
mod tests {
    use dmdhil_dmd::yaml;
    use rstest::rstest;

    use super::*;

    #[rstest]
    fn the_full_bench_is_the_built_in_one(#[values("DLP3944-Q1", "DLP3020-Q1", "DLP470NE", "DLP781NE")] device: &str) {
        let profile = Profile::load(device).unwrap();
        let written: Fixture = yaml::parse("full", &Kind::Full.text("sim", &profile)).unwrap();
        assert_eq!(written.text(), dmdhil_twin::sim_fixture(&profile).text());
    }
}
