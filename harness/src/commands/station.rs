//! `station` and `badge`.

use std::io::{self, IsTerminal};

use anyhow::{Context, Result, ensure};
use dmdhil_bench::line::Badge;
use serde_json::json;

use super::{
    Exit, Invocation,
    run::{Labels, Pace},
};
use crate::{
    engine::{Abort, Recipe, parse_injection, parse_parameter},
    station::{Line, Socket, console, web},
    terminal::read_secret,
    web::{Access, Server},
};

#[derive(clap::Args)]
pub(super) struct Command {
    /// The name of a stock suite, or a suite file
    #[arg(default_value = "production")]
    suite: String,
    /// A part name, or a profile file
    #[arg(long)]
    device: String,
    /// A socket's fixture file, or `sim`; give one for each socket
    #[arg(long = "fixture", value_name = "FIXTURE", required = true)]
    fixtures: Vec<String>,
    /// Set a parameter of the suite
    #[arg(long = "set", value_name = "NAME=VALUE", value_parser = parse_parameter)]
    parameters: Vec<(String, String)>,
    /// Give one simulated unit a fault
    #[arg(long, value_name = "FAULT@SERIAL", value_parser = parse_injection)]
    inject: Vec<(String, String)>,
    /// Take scans from standard input, and serve no page
    #[arg(long, conflicts_with_all = ["listen", "host_names"])]
    terminal: bool,
    #[command(flatten)]
    access: Access,
    #[command(flatten)]
    labels: Labels,
    #[command(flatten)]
    pace: Pace,
}

impl Command {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        self.access.check()?;
        let recipe = |fixture: &String| Recipe {
            parameters: self.parameters.clone(),
            ..Recipe::new(&self.suite, &self.device, fixture)
        };
        let sockets = Socket::prepare_all(self.fixtures.iter().map(recipe).collect(), &self.inject)?;
        let server = (!self.terminal).then(|| Server::listen(self.access)).transpose()?;
        let quit = Abort::on_signals()?;
        let line = Line::open(sockets, invocation.store()?, self.labels.unit(""), self.pace.sim_speed)?;
        let attended = match server {
            Some(server) => web::serve(&line, server, &quit),
            None => console::attend(&line, &quit),
        };
        line.close(&|| quit.check())?;
        attended?;
        let view = line.view();
        invocation.print(&view, || view.summary())?;
        Ok(if view.is_stopped() { Exit::Error } else { Exit::Pass })
    }
}

/// The secret comes from standard input, since a command line is seen by others and kept in a history.
pub(super) fn badge(invocation: &Invocation) -> Result<Exit> {
    let quit = Abort::on_signals()?;
    let read = |prompt| read_secret(prompt, &|| quit.check())?.context("standard input has no badge or PIN");
    let secret = read("Scan the supervisor's badge, or type a PIN.")?;
    let badge = Badge::new(&secret)?;
    ensure!(!io::stdin().is_terminal() || read("Once more.")? == secret, "the two differ");
    invocation.print(&json!({ "badge": badge }), || badge.to_string())?;
    Ok(Exit::Pass)
}
