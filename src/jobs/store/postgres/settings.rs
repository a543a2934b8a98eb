//! Reads a connection URL and the `PG*` variables as libpq would. sqlx passes over what it does not
//! know, so each setting that bears on security is honoured here or refused.

use crate::failure::{Failure, Result, quoted};
use crate::jobs::store::fault::unusable;
use sqlx::ConnectOptions;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use std::collections::BTreeMap;
use std::path::Path;

/// Gives an environment variable.
type Environment<'a> = &'a dyn Fn(&str) -> Option<String>;

/// What sqlx reads by itself, beside `options[NAME]`.
const READ_BY_SQLX: &str = "host hostaddr port dbname user password application_name options \
    sslcert ssl-cert sslkey ssl-key statement-cache-capacity";

/// Settings that sqlx lacks: each one's variable, and the values that ask for no more than it does.
const UNSUPPORTED: [(&str, &str, &[&str]); 14] = [
    ("channel_binding", "PGCHANNELBINDING", &["disable", "prefer"]),
    ("gssencmode", "PGGSSENCMODE", &["disable", "prefer"]),
    ("gssdelegation", "PGGSSDELEGATION", &["0"]),
    ("require_auth", "PGREQUIREAUTH", &[]),
    ("requirepeer", "PGREQUIREPEER", &[]),
    ("service", "PGSERVICE", &[]),
    ("sslcertmode", "PGSSLCERTMODE", &["allow"]),
    ("sslcompression", "PGSSLCOMPRESSION", &["0", "1"]),
    ("sslcrl", "PGSSLCRL", &[]),
    ("sslcrldir", "PGSSLCRLDIR", &[]),
    ("sslnegotiation", "PGSSLNEGOTIATION", &["postgres"]),
    ("sslsni", "PGSSLSNI", &["1"]),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION", &["TLSv1", "TLSv1.1", "TLSv1.2"]),
    ("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION", &["TLSv1.3"]),
];

/// An unknown name with one of these in it may be another driver's security setting, or a typo of one.
const SECURITY_WORDS: [&str; 11] =
    ["ssl", "tls", "gss", "krb", "auth", "cert", "crypt", "scram", "channel", "require", "pass"];

pub(super) fn options(url: &str, environment: Environment<'_>) -> Result<PgConnectOptions> {
    let is_postgres = |url: &url::Url| ["postgres", "postgresql"].contains(&url.scheme());
    let mut url = url::Url::parse(url).ok().filter(is_postgres).ok_or_else(|| {
        refused("it must be a URL that starts with postgres://; leave it out for SQLite")
    })?;
    let (passed, mut own): (Vec<_>, Vec<_>) =
        url.query_pairs().into_owned().partition(|(name, _)| {
            READ_BY_SQLX.split(' ').any(|known| known == name) || name.starts_with("options[")
        });
    url.query_pairs_mut().clear().extend_pairs(passed);
    own.iter_mut().for_each(respell);
    let mut own = BTreeMap::from_iter(own);
    // The URL goes before the environment.
    let mut take = |name: &str, variable: &str| {
        own.remove(name).or_else(|| environment(variable)).filter(|value| !value.is_empty())
    };

    for (name, variable, harmless) in UNSUPPORTED {
        if let Some(value) = take(name, variable).filter(|value| !harmless.contains(&&**value)) {
            return Err(refused(format!(
                "`{name}` ({variable}) is {}, which this service cannot honour; leave it out, and protect the connection with sslmode=verify-full",
                quoted(&value)
            )));
        }
    }
    let required = || environment("PGREQUIRESSL").filter(|on| on == "1").map(|_| "require".into());
    let mode = take("sslmode", "PGSSLMODE").or_else(required);
    let root = take("sslrootcert", "PGSSLROOTCERT");
    for name in own.keys() {
        if SECURITY_WORDS.iter().any(|word| name.to_lowercase().contains(word)) {
            return Err(refused(format!("the setting {} is not supported", quoted(name))));
        }
        tracing::warn!(name, "--database-url has a setting that is not used");
    }
    let options = PgConnectOptions::from_url(&url).map_err(refused)?;
    with_tls(options, mode, root, environment)
}

/// Other spellings that libpq or sqlx accept.
fn respell((name, value): &mut (String, String)) {
    let (new_name, new_value) = match (&**name, &**value) {
        ("ssl-mode", mode) => ("sslmode", mode),
        ("ssl", "true") | ("requiressl", "1") => ("sslmode", "require"),
        ("ssl", "false") | ("requiressl", "0") => ("sslmode", "prefer"),
        ("ssl-root-cert" | "ssl-ca", path) => ("sslrootcert", path),
        _ => return,
    };
    (*name, *value) = (new_name.into(), new_value.into());
}

fn with_tls(
    options: PgConnectOptions,
    mode: Option<String>,
    root: Option<String>,
    environment: Environment<'_>,
) -> Result<PgConnectOptions> {
    let mode = mode.map(|mode| mode.parse::<PgSslMode>()).transpose();
    let mode = mode.map_err(|error| refused(format!("`sslmode` (PGSSLMODE): {error}")))?;
    if root.as_deref() == Some("system") {
        let (None | Some(PgSslMode::VerifyFull)) = mode else {
            return Err(refused("sslrootcert=system needs sslmode=verify-full"));
        };
        // sqlx always trusts the public authorities.
        return Ok(options.ssl_root_cert_from_pem(Vec::new()).ssl_mode(PgSslMode::VerifyFull));
    }
    let in_home = |name: &str| {
        let path = format!("{}/.postgresql/{name}", environment("HOME")?);
        Path::new(&path).exists().then_some(path)
    };
    let root = root.or_else(|| in_home("root.crt"));
    let mode = match (mode, &root) {
        (Some(PgSslMode::Require), Some(_)) => PgSslMode::VerifyCa,
        (mode, _) => mode.unwrap_or_default(),
    };
    let verifies = matches!(mode, PgSslMode::VerifyCa | PgSslMode::VerifyFull);
    if let Some(list) = in_home("root.crl").filter(|_| verifies) {
        return Err(refused(format!("the revocation list {list} cannot be honoured")));
    }
    if matches!(mode, PgSslMode::VerifyCa) {
        tracing::warn!(
            "the database's host name is not checked, and public authorities are trusted beside sslrootcert; prefer sslmode=verify-full"
        );
    } else if root.is_some() && matches!(mode, PgSslMode::Allow | PgSslMode::Prefer) {
        tracing::warn!(
            "this sslmode lets the database go unverified, in spite of sslrootcert; set sslmode=verify-full"
        );
    }
    let options = options.ssl_mode(mode);
    let Some(root) = root.filter(|_| verifies) else { return Ok(options) };
    // sqlx also takes the certificate itself in place of its path.
    let pem = if root.trim_start().starts_with("-----BEGIN") {
        root.into_bytes()
    } else {
        std::fs::read(&root).map_err(|error| refused(format!("`sslrootcert` {root}: {error}")))?
    };
    Ok(options.ssl_root_cert_from_pem(pem))
}

fn refused(cause: impl std::fmt::Display) -> Failure {
    unusable("--database-url", cause)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mode(query: &str, variable: (&str, &str)) -> Result<String, String> {
        let environment = |name: &str| (name == variable.0).then(|| variable.1.to_owned());
        let options = options(&format!("postgres://u:secret@db/d?{query}"), &environment);
        options.map(|options| format!("{:?}", options.get_ssl_mode())).map_err(|why| why.detail)
    }

    /// The modes are those of "SSL Support" in libpq's manual.
    #[test]
    fn each_setting_means_what_it_means_to_libpq() {
        let cases = [
            ("", ("", ""), "Prefer"),
            ("sslmode=require", ("", ""), "Require"),
            ("ssl=true&connect_timeout=5", ("", ""), "Require"),
            ("", ("PGREQUIRESSL", "1"), "Require"),
            ("sslmode=require&sslrootcert=Cargo.toml", ("", ""), "VerifyCa"),
            ("sslmode=require", ("PGSSLROOTCERT", "Cargo.toml"), "VerifyCa"),
            ("sslrootcert=Cargo.toml", ("PGSSLMODE", "require"), "VerifyCa"),
            ("sslrootcert=system", ("", ""), "VerifyFull"),
            ("sslmode=disable&channel_binding=prefer", ("PGCHANNELBINDING", "require"), "Disable"),
        ];
        for (query, variable, expected) in cases {
            assert_eq!(mode(query, variable).as_deref(), Ok(expected), "{query} {variable:?}");
        }
    }

    #[test]
    fn what_cannot_be_honoured_is_refused_by_name() {
        let cases = [
            ("channel_binding=require", ("", ""), "channel_binding"),
            ("", ("PGCHANNELBINDING", "require"), "PGCHANNELBINDING"),
            ("require_auth=scram-sha-256", ("", ""), "require_auth"),
            ("gssencmode=require", ("", ""), "gssencmode"),
            ("sslcrl=revoked.pem", ("", ""), "sslcrl"),
            ("ssl_min_protocol_version=TLSv1.3", ("", ""), "ssl_min_protocol_version"),
            ("sslpassword=secret", ("", ""), "sslpassword"),
            ("sslmod=require", ("", ""), "sslmod"),
            ("", ("PGSSLMODE", "verify_full"), "PGSSLMODE"),
            ("sslmode=require&sslrootcert=system", ("", ""), "verify-full"),
            ("sslmode=require&sslrootcert=absent.pem", ("", ""), "absent.pem"),
        ];
        for (query, variable, name) in cases {
            let detail = mode(query, variable).unwrap_err();
            assert!(detail.contains(name) && !detail.contains("secret"), "{detail}");
        }
    }
}
