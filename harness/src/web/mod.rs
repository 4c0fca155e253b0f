//! What the station's page and the store's page share: who may use them, and how they are served.

mod access;

use std::{net::TcpListener, path::PathBuf, sync::Arc, time::Duration};

pub(crate) use access::Access;
use anyhow::{Context, Result};
use axum::{
    Json, Router,
    http::{StatusCode, header},
    middleware,
    response::{Html, IntoResponse, Response},
    routing::{MethodRouter, get},
};
use serde_json::json;

use crate::{StationFault, engine::Abort};

const PAGE_POLICY: &str = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'";
/// A report or a picture is a page of its own origin, so nothing in it can give orders.
pub(crate) const INERT_POLICY: &str = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:";

/// A port that has been taken, before anything else is set going.
pub(crate) struct Server {
    listener: TcpListener,
    access: Access,
}

impl Server {
    pub(crate) fn listen(access: Access) -> Result<Self> {
        let listener = TcpListener::bind(access.listen).and_then(|it| it.set_nonblocking(true).map(|()| it));
        let listener = listener.with_context(|| access.listen);
        let listener = listener.context(StationFault("cannot listen; choose another port with --listen"))?;
        Ok(Self { listener, access })
    }

    /// What to open in a browser.
    pub(crate) fn address(&self) -> Result<String> {
        let hint = if self.access.has_token() { "?token=…" } else { "" };
        Ok(format!("http://{}/{hint}", self.listener.local_addr()?))
    }

    /// Works until `quit` is requested.
    pub(crate) fn serve(self, routes: Router, quit: &Abort) -> Result<()> {
        let routes = routes.layer(middleware::from_fn_with_state(Arc::new(self.access), access::guard));
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            tokio::spawn(axum::serve(tokio::net::TcpListener::from_std(self.listener)?, routes).into_future());
            while !quit.is_requested() {
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
            Ok(())
        })
    }
}

pub(crate) fn page(html: impl Into<String>) -> Response {
    ([(header::CONTENT_SECURITY_POLICY, PAGE_POLICY)], Html(html.into())).into_response()
}

pub(crate) fn style<S: Clone + Send + Sync + 'static>(text: &'static str) -> MethodRouter<S> {
    get(([(header::CONTENT_TYPE, "text/css; charset=utf-8")], text))
}

pub(crate) fn script<S: Clone + Send + Sync + 'static>(text: &'static str) -> MethodRouter<S> {
    get(([(header::CONTENT_TYPE, "text/javascript; charset=utf-8")], text))
}

/// A unit's report, or else why there is none.
pub(crate) fn report(path: Option<PathBuf>, why_not: &str) -> Response {
    match path.and_then(|path| std::fs::read(path).ok()) {
        Some(page) => ([(header::CONTENT_SECURITY_POLICY, INERT_POLICY)], Html(page)).into_response(),
        None => refusal(StatusCode::NOT_FOUND, why_not),
    }
}

pub(crate) fn refusal(status: StatusCode, reason: &str) -> Response {
    (status, Json(json!({ "error": reason }))).into_response()
}

/// For work that reads the disk or takes long, while other requests are answered.
pub(crate) async fn aside(work: impl FnOnce() -> Result<Response> + Send + 'static) -> Response {
    let outcome = tokio::task::spawn_blocking(work).await.context("dmdhil has a bug").flatten();
    outcome.unwrap_or_else(|cause| refusal(StatusCode::INTERNAL_SERVER_ERROR, &format!("{cause:#}")))
}
