//! The command line. Each module holds the commands of one topic.

mod bench;
mod faults;
mod files;
mod filing;
mod help;
mod init;
mod invocation;
mod power;
mod replay;
mod reports;
mod run;
mod screen;
mod station;
mod table;
mod thermal;
mod timing;
mod watch;

use std::{
    io::{self, Write},
    process::ExitCode,
};

use clap::{CommandFactory, Parser, Subcommand};
use invocation::{Exit, Invocation};

use crate::{roles::guard, watch::sentry};

/// Hardware-in-the-loop test and qualification of TI's digital micromirror devices.
#[derive(Parser)]
#[command(name = "dmdhil", version)]
#[command(after_help = "Exit status: 0 pass, 1 fail, 2 bad usage or input, 3 error or aborted.")]
struct Cli {
    #[command(flatten)]
    invocation: Invocation,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Run(run::Command),
    /// Run the drivers and the analysis again on what `run --record` kept, with no equipment
    Replay(replay::Command),
    /// Test unit after unit on a production line, from a web page or a terminal
    Station(station::Command),
    /// Turn a supervisor's badge or PIN into the text that `line.supervisors` takes
    Badge,
    #[command(flatten)]
    Watch(watch::Command),
    /// Write a commented fixture file and suite to start from
    Init(init::Command),
    #[command(flatten)]
    Files(files::Command),
    #[command(flatten)]
    Faults(faults::Command),
    #[command(flatten)]
    Bench(bench::Command),
    #[command(flatten)]
    Power(power::Command),
    #[command(flatten)]
    Screen(screen::Command),
    #[command(flatten)]
    Timing(timing::Command),
    #[command(flatten)]
    Thermal(thermal::Command),
    #[command(flatten)]
    Reports(reports::Command),
    /// What a run starts to make its bench safe if it dies
    #[command(name = guard::COMMAND, hide = true)]
    Guard,
    /// What a run starts to send its alarms and results, even if it dies
    #[command(name = sentry::COMMAND, hide = true)]
    Sentry,
}

pub(crate) fn main() -> ExitCode {
    let Cli { invocation, command } = Cli::try_parse().unwrap_or_else(|mistake| {
        // A call for help comes this way too, so no other start need lay the help out.
        let mistake = help::arranged(Cli::command()).try_get_matches().err().unwrap_or(mistake);
        if mistake.use_stderr() && std::env::args_os().any(|argument| argument == "--json") {
            let _ = writeln!(io::stdout(), "{:#}", serde_json::json!({ "error": mistake.to_string() }));
        }
        mistake.exit()
    });
    invocation.conclude(|| match command {
        Command::Run(command) => command.run(&invocation),
        Command::Replay(command) => command.run(&invocation),
        Command::Station(command) => command.run(&invocation),
        Command::Badge => station::badge(&invocation),
        Command::Watch(command) => command.run(&invocation),
        Command::Init(command) => command.run(&invocation),
        Command::Files(command) => command.run(&invocation),
        Command::Faults(command) => command.run(&invocation),
        Command::Bench(command) => command.run(&invocation),
        Command::Power(command) => command.run(&invocation),
        Command::Screen(command) => command.run(&invocation),
        Command::Timing(command) => command.run(&invocation),
        Command::Thermal(command) => command.run(&invocation),
        Command::Reports(command) => command.run(&invocation),
        Command::Guard => guard::stand().map(|()| Exit::Pass),
        Command::Sentry => sentry::stand().map(|()| Exit::Pass),
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_command_line_is_consistent() {
        <super::Cli as clap::CommandFactory>::command().debug_assert();
    }
}
