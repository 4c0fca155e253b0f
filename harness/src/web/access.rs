//! Who may use a page. Any site that the operator's browser opens can send requests to this computer,
//! so a request must name this computer by an expected name, and come from the page itself.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use anyhow::{Result, ensure};
use axum::{
    extract::{Request, State},
    http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header, uri::Authority},
    middleware::Next,
    response::{IntoResponse, Redirect, Response},
};
use dmdhil_dmd::digest;

use super::refusal;

const COOKIE: &str = "dmdhil_token";
const SHORTEST_TOKEN: usize = 16;

#[derive(clap::Args)]
pub(crate) struct Access {
    /// Where to serve the page; any address but a loopback one needs --token
    #[arg(long, value_name = "ADDRESS:PORT", default_value = "127.0.0.1:8470")]
    pub(super) listen: SocketAddr,
    /// A secret that every request must carry
    #[arg(long, env = "DMDHIL_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// A host name that browsers may call this computer by, besides `localhost` and its address
    #[arg(long = "host-name", value_name = "NAME", requires = "token")]
    host_names: Vec<String>,
    /// A browser keeps one set of cookies for all ports, so pages on one computer need different names for theirs.
    #[arg(skip)]
    pub(crate) cookie_ending: &'static str,
}

impl Access {
    pub(crate) fn check(&self) -> Result<()> {
        ensure!(
            self.listen.ip().is_loopback() || self.has_token(),
            "anyone who can reach {} could use the page; give --token, or set DMDHIL_TOKEN",
            self.listen
        );
        let fits_a_url = |token: &str| token.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
        ensure!(
            self.token.as_deref().is_none_or(|token| token.len() >= SHORTEST_TOKEN && fits_a_url(token)),
            "a token has at least {SHORTEST_TOKEN} characters, all of them letters, digits, `-`, `_` or `.`"
        );
        Ok(())
    }

    pub(super) fn has_token(&self) -> bool {
        self.token.is_some()
    }

    /// Another site's name can be pointed at this computer, but an address cannot.
    fn knows(&self, host: &str) -> bool {
        let Ok(authority) = host.parse::<Authority>() else { return false };
        let name = authority.host();
        match name.trim_matches(['[', ']']).parse::<IpAddr>() {
            Ok(address) => address.is_loopback() || !self.listen.ip().is_loopback(),
            Err(_) => {
                self.host_names.iter().map(String::as_str).chain(["localhost"]).any(|it| it.eq_ignore_ascii_case(name))
            }
        }
    }

    /// Compares digests, so that the time it takes says nothing about the token.
    fn accepts(&self, offered: &str) -> bool {
        self.token.as_ref().is_some_and(|token| digest(token) == digest(offered))
    }
}

pub(super) async fn guard(State(access): State<Arc<Access>>, request: Request, next: Next) -> Response {
    let headers = request.headers();
    let Some(host) = text(headers, header::HOST).filter(|host| access.knows(host)) else {
        return refusal(StatusCode::FORBIDDEN, "the page does not go by that host name; see --host-name");
    };
    let own = |origin: &HeaderValue| ["http", "https"].iter().any(|scheme| *origin == format!("{scheme}://{host}"));
    if !headers.get(header::ORIGIN).is_none_or(own) {
        return refusal(StatusCode::FORBIDDEN, "requests from other sites are refused");
    }
    // The token moves from the address to a cookie, where nobody reads it off the screen.
    let linked = request.uri().query().and_then(|query| query.strip_prefix("token="));
    if let Some(token) = linked.filter(|token| access.accepts(token)) {
        let cookie = format!("{COOKIE}{}={token}; HttpOnly; SameSite=Lax; Path=/", access.cookie_ending);
        return ([(header::SET_COOKIE, cookie)], Redirect::to("/")).into_response();
    }
    if access.has_token() && !tokens(headers).any(|token| access.accepts(token)) {
        return refusal(StatusCode::UNAUTHORIZED, "open /?token=TOKEN, or send `Authorization: Bearer TOKEN`");
    }
    ([(header::CACHE_CONTROL, "no-store"), (header::X_CONTENT_TYPE_OPTIONS, "nosniff")], next.run(request).await)
        .into_response()
}

fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

fn tokens(headers: &HeaderMap) -> impl Iterator<Item = &str> {
    let cookies = text(headers, header::COOKIE).unwrap_or_default().split(';');
    let bearer = text(headers, header::AUTHORIZATION).and_then(|value| value.strip_prefix("Bearer "));
    cookies.filter_map(|cookie| Some(cookie.trim().strip_prefix(COOKIE)?.split_once('=')?.1)).chain(bearer)
}
