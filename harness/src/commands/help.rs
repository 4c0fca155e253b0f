//! The help's groups of commands, and an example of each command.

use clap::Command;

/// Each heading with the examples of its commands. An example begins with its command's name.
const GROUPS: [(&str, &[&str]); 7] = [
    (
        "Test units",
        &[
            "run production --device DLP3020-Q1 --fixture sim --serial A1",
            "resume 20270114-093012-5f3a9c01de",
            "station line-screen --device DLP3020-Q1 --fixture fixture.yaml",
            "batch run qualification --device DLP3020-Q1 --fixture sim --serial A1",
            "status",
            "serve --store results",
            "badge",
        ],
    ),
    (
        "Judge captures and photographs",
        &[
            "inspect up.csv",
            "check-power up.csv --device DLP3944-Q1",
            "check-timing bus.csv --device DLP470NE --map CH1=DCLK,CH2=DATA",
            "patterns --device DLP470NE --out patterns",
            "check-camera marks.tif --device DLP470NE",
            "screen photos --device DLP470NE --report screening.html",
            "calc temperature --device DLP470NE --ceramic 55 --lumens 1500",
        ],
    ),
    (
        "Write suites and fixture files",
        &[
            "init --bench board --device DLP470NE",
            "check suite.yaml --device DLP470NE --fixture fixture.yaml",
            "suites production",
            "reference fixture camera",
            "devices DLP470NE",
            "faults --device DLP3020-Q1",
            "campaign suite.yaml --device DLP3020-Q1",
        ],
    ),
    (
        "Set a bench up",
        &[
            "doctor --fixture fixture.yaml",
            "flash --fixture fixture.yaml",
            "controller --device DLP470NE --fixture sim",
            "chamber --fixture fixture.yaml --device DLP470NE --set 25",
            "replay wire.jsonl",
        ],
    ),
    (
        "Read results",
        &[
            "runs --lot L1",
            "history A1",
            "report --lot L1",
            "compare --baseline A --candidate B",
            "evidence --suite qualification",
            "stats pat --device DLP3944-Q1 --measurement current --out limits.yaml",
        ],
    ),
    (
        "Keep and exchange results",
        &["verify", "sync ../central", "export --format stdf --out L1.stdf", "import lot.stdf", "compact"],
    ),
    ("Set an editor or a shell up", &["schema suite", "completions bash"]),
];

fn name(example: &str) -> &str {
    example.split(' ').next().unwrap_or_default()
}

/// Lists the commands under their headings, and ends each one's help with its example.
pub(super) fn arranged(mut cli: Command) -> Command {
    let heading = *cli.get_styles().get_header();
    let mut template = String::from("{about}\n\n{usage-heading} {usage}\n\n");
    for (title, examples) in GROUPS {
        // Clap has no headings for commands, so each group is laid out as a command of its own.
        let mut group = Command::new(title).disable_help_subcommand(true).help_template("{subcommands}");
        for example in examples {
            cli = cli.mut_subcommand(name(example), |command| {
                let about = command.get_about().cloned().unwrap_or_default();
                group = std::mem::take(&mut group).subcommand(Command::new(name(example)).about(about));
                let before = command.get_after_help().map(|text| format!("{text}\n\n")).unwrap_or_default();
                command.after_help(format!("{before}{heading}Example:{heading:#}\n  dmdhil {example}"))
            });
        }
        template += &format!("{heading}{title}:{heading:#}\n{}\n", group.render_help().ansi());
    }
    cli.help_template(format!("{template}{heading}Options of every command:{heading:#}\n{{options}}{{after-help}}"))
}

#[cfg(test)]
mod tests {
    use clap::{CommandFactory, Parser};

    use super::*;
    use crate::commands::Cli;

    #[test]
    fn every_command_is_in_one_group_with_an_example_that_parses() {
        let (cli, mut listed) = (Cli::command(), Vec::new());
        for example in GROUPS.iter().flat_map(|(_, examples)| *examples) {
            let parsed = Cli::try_parse_from(format!("dmdhil {example}").split(' '));
            assert_eq!(parsed.err().map(|mistake| mistake.to_string()), None, "{example}");
            listed.push(name(example));
        }
        let mut all = Vec::from_iter(cli.get_subcommands().filter(|it| !it.is_hide_set()).map(Command::get_name));
        listed.sort_unstable();
        all.sort_unstable();
        assert_eq!(listed, all);
    }
}
