//! The station as a web page, and the routes that the page uses.

use std::sync::Arc;

use anyhow::Result;
use axum::{
    Json, Router,
    extract::{Path, State, rejection::JsonRejection},
    http::{StatusCode, header},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use serde::Deserialize;
use serde_json::Value;

use super::{Line, order::Order, view::View};
use crate::{
    engine::Abort,
    terminal::log,
    web::{self, INERT_POLICY, Server, refusal},
};

/// Works until `quit` is requested.
pub(crate) fn serve(line: &Arc<Line>, server: Server, quit: &Abort) -> Result<()> {
    log(&format!("The station is at {}", server.address()?));
    let routes = Router::new()
        .route("/", get(async || web::page(include_str!("page.html"))))
        .route("/page.css", web::style(include_str!("page.css")))
        .route("/page.js", web::script(include_str!("page.js")))
        .route("/card.js", web::script(include_str!("card.js")))
        .route("/common.js", web::script(include_str!("common.js")))
        .route("/api/state", get(state))
        .route("/api/orders", post(order))
        .route("/pictures/{question}", get(picture))
        .route("/reports/{run_id}", get(report));
    server.serve(routes.with_state(line.clone()), quit)
}

async fn state(State(line): State<Arc<Line>>) -> Json<View> {
    Json(line.view())
}

async fn order(State(line): State<Arc<Line>>, sent: Result<Json<Value>, JsonRejection>) -> Response {
    let order = match &sent {
        Ok(Json(sent)) => Order::deserialize(sent).map_err(|why| (StatusCode::UNPROCESSABLE_ENTITY, why.to_string())),
        Err(malformed) => Err((malformed.status(), malformed.body_text())),
    };
    match order {
        Ok(order) => web::aside(move || Ok(carry_out(&line, order))).await,
        Err((status, why)) => {
            let may_be_a_scan = sent.map_or(status != StatusCode::UNSUPPORTED_MEDIA_TYPE, |it| it.0["order"] == "scan");
            if may_be_a_scan {
                line.change(|state| line.withdraw_verdicts(state));
            }
            refusal(status, &why)
        }
    }
}

fn carry_out(line: &Arc<Line>, order: Order) -> Response {
    match line.carry_out(order) {
        Ok(()) => Json(line.view()).into_response(),
        Err(reason) => {
            log(&format!("REFUSED: {reason:#}"));
            refusal(StatusCode::CONFLICT, &format!("{reason:#}"))
        }
    }
}

async fn picture(State(line): State<Arc<Line>>, Path(question): Path<u64>) -> Response {
    let Some(picture) = line.picture(question) else {
        return refusal(StatusCode::NOT_FOUND, "only the picture of an open question is served");
    };
    let headers = [(header::CONTENT_TYPE, picture.media_type), (header::CONTENT_SECURITY_POLICY, INERT_POLICY)];
    (headers, picture.bytes.to_vec()).into_response()
}

async fn report(State(line): State<Arc<Line>>, Path(run_id): Path<String>) -> Response {
    web::report(line.report(&run_id), "only the reports of recent units are served; `dmdhil serve` has them all")
}
