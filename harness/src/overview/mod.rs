//! A store as a web page. It has no route that changes anything.

mod search;

use std::sync::Arc;

use anyhow::Result;
use axum::{
    Json, Router,
    extract::{Path, Query, State},
    http::StatusCode,
    response::{IntoResponse, Response},
    routing::get,
};
use dmdhil_reports::Store;
use jiff::Timestamp;
use minijinja::{Environment, Value, context, value::Serde};
use serde::Deserialize;
use serde_json::json;

use self::search::Search;
pub(crate) use self::search::{Row, STATES, history};
use crate::{
    engine::Abort,
    terminal::log,
    watch::{Sighting, Survey, moment},
    web::{self, Server, aside, refusal},
};

type Shared = State<Arc<Store>>;

#[derive(Deserialize)]
struct Unit {
    serial: String,
}

/// Works until `quit` is requested.
pub(crate) fn serve(store: Store, server: Server, quit: &Abort) -> Result<()> {
    log(&format!("The store's page is at {}", server.address()?));
    let routes = Router::new()
        .route("/", get(front))
        .route("/page.css", web::style(include_str!("page.css")))
        .route("/page.js", web::script(include_str!("page.js")))
        .route("/now", get(now))
        .route("/unit", get(unit))
        .route("/reports/{run_id}", get(report))
        .route("/api/status", get(status))
        .route("/api/runs", get(runs))
        .route("/api/unit", get(unit_as_json));
    server.serve(routes.with_state(Arc::new(store)), quit)
}

async fn front(State(store): Shared, Query(search): Query<Search>) -> Response {
    answer(search, move |search| {
        let (found, now) = (search.run(&store)?, under_way(&store)?);
        render("front.html", context!(now, found => Serde(found), search => Serde(search), states => Serde(STATES)))
    })
    .await
}

async fn runs(State(store): Shared, Query(search): Query<Search>) -> Response {
    answer(search, move |search| Ok(Json(search.run(&store)?).into_response())).await
}

async fn answer(search: Search, work: impl FnOnce(Search) -> Result<Response> + Send + 'static) -> Response {
    match search.check() {
        Ok(()) => aside(move || work(search)).await,
        Err(cause) => refusal(StatusCode::BAD_REQUEST, &cause.to_string()),
    }
}

/// The part of the front page that it fetches again and again.
async fn now(State(store): Shared) -> Response {
    aside(move || render("now.html", context!(now => under_way(&store)?))).await
}

async fn status(State(store): Shared) -> Response {
    aside(move || Ok(Json(Survey::of(&store)?).into_response())).await
}

async fn unit(State(store): Shared, Query(Unit { serial }): Query<Unit>) -> Response {
    aside(move || render("unit.html", context!(found => Serde(history(&store, &serial)?), serial))).await
}

async fn unit_as_json(State(store): Shared, Query(Unit { serial }): Query<Unit>) -> Response {
    aside(move || Ok(Json(history(&store, &serial)?).into_response())).await
}

async fn report(State(store): Shared, Path(run_id): Path<String>) -> Response {
    aside(move || Ok(web::report(store.filed_report(&run_id), "the store has no report of such a run"))).await
}

fn under_way(store: &Store) -> Result<Value> {
    let survey = Survey::of(store)?;
    let card = |run: &Sighting| json!({ "run": run, "word": run.word(), "trouble": run.trouble(), "facts": run.status.facts() });
    let [runs, dead] = [&survey.runs, &survey.dead].map(|runs| runs.iter().map(card).collect::<Vec<_>>());
    let warnings: Vec<_> = survey.backlogs().chain(survey.warnings.iter().cloned()).collect();
    let time = survey.time.strftime("%H:%M:%S UTC").to_string();
    Ok(context!(runs => Serde(runs), dead => Serde(dead), warnings => Serde(warnings), time))
}

/// The templates escape all text.
fn render(name: &str, content: Value) -> Result<Response> {
    let mut pages = Environment::new();
    pages.add_filter("utc", |time: &str| time.parse::<Timestamp>().map_or_else(|_| time.into(), moment));
    pages.add_filter("in_url", |text: &str| text.bytes().map(in_url).collect::<String>());
    pages.add_template("shell.html", include_str!("shell.html"))?;
    pages.add_template("runs.html", include_str!("runs.html"))?;
    pages.add_template("now.html", include_str!("now.html"))?;
    pages.add_template("front.html", include_str!("front.html"))?;
    pages.add_template("unit.html", include_str!("unit.html"))?;
    Ok(web::page(pages.get_template(name)?.render(content)?))
}

fn in_url(byte: u8) -> String {
    if byte.is_ascii_alphanumeric() || byte == b'-' { char::from(byte).into() } else { format!("%{byte:02X}") }
}
