//! Reads a connection URL and the `PG*` variables as libpq would. sqlx passes over what it does not
//! know, so each setting that bears on security is honoured here or refused.

use super::{passfile, uri};
use crate::failure::{Failure, Result, quoted};
use crate::jobs::store::fault::unusable;
use sqlx::ConnectOptions;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use std::collections::BTreeMap;
use std::path::Path;

/// Gives an environment variable.
type Environment<'a> = &'a dyn Fn(&str) -> Option<String>;

/// What sqlx reads by itself, beside `options[NAME]`.
const READ_BY_SQLX: &str = "dbname user application_name options sslcert ssl-cert sslkey ssl-key \
    statement-cache-capacity";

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

/// One for each host, in their order. Never empty.
pub(super) fn servers(url: &str, environment: Environment<'_>) -> Result<Vec<PgConnectOptions>> {
    let (passed, mut own): (Vec<_>, Vec<_>) =
        uri::keywords(url).map_err(refused)?.into_iter().partition(|(name, _)| {
            READ_BY_SQLX.split_whitespace().any(|known| known == name)
                || name.starts_with("options[")
        });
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
    let session = take("target_session_attrs", "PGTARGETSESSIONATTRS");
    if let Some(kind) = session.filter(|kind| !["any", "read-write", "primary"].contains(&&**kind))
    {
        return Err(refused(format!(
            "`target_session_attrs` (PGTARGETSESSIONATTRS) is {}, but this service must write; set it to read-write",
            quoted(&kind)
        )));
    }
    let places = [("host", "PGHOST"), ("hostaddr", "PGHOSTADDR"), ("port", "PGPORT")];
    let places = places.map(|(name, variable)| take(name, variable));
    let password = take("password", "PGPASSWORD");
    let passfile = take("passfile", "PGPASSFILE");
    let required = || environment("PGREQUIRESSL").filter(|on| on == "1").map(|_| "require".into());
    let mode = take("sslmode", "PGSSLMODE").or_else(required);
    let root = take("sslrootcert", "PGSSLROOTCERT");
    for name in own.keys() {
        if SECURITY_WORDS.iter().any(|word| name.to_lowercase().contains(word)) {
            return Err(refused(format!("the setting {} is not supported", quoted(name))));
        }
        tracing::warn!(name, "--database-url has a setting that is not used");
    }
    // With a password, sqlx looks for no file of them.
    let passed = passed.into_iter().chain([("password".into(), String::new())]);
    let shared = url::Url::parse_with_params("postgres://", passed).map_err(refused)?;
    let shared = PgConnectOptions::from_url(&shared).map_err(refused)?;
    let shared = with_tls(shared, mode, root, environment)?;
    let passwords = password.is_none().then(|| passwords(passfile, environment)).flatten();
    let with_password = |server: PgConnectOptions| {
        let found = password.clone().or_else(|| passfile::password(passwords.as_ref()?, &server));
        server.password(&found.unwrap_or_default())
    };
    Ok(each_host(&shared, places)?.into_iter().map(with_password).collect())
}

/// From the lists `host`, `hostaddr` and `port`. One port serves for all.
fn each_host(
    shared: &PgConnectOptions,
    lists: [Option<String>; 3],
) -> Result<Vec<PgConnectOptions>> {
    let [hosts, addresses, ports] =
        lists.each_ref().map(|list| Vec::from_iter(list.iter().flat_map(|list| list.split(','))));
    let count = hosts.len().max(addresses.len()).max(1);
    let is_short = |list: &[&str]| !list.is_empty() && list.len() != count;
    if is_short(&hosts) || is_short(&addresses) || (ports.len() > 1 && is_short(&ports)) {
        return Err(refused("`host`, `hostaddr` and `port` list different numbers of servers"));
    }
    let server = |i: usize| {
        let mut server = shared.clone();
        if let Some(&port) = ports.get(i).or(ports.first()) {
            let port = if port.is_empty() { Ok(5432) } else { port.parse() };
            server = server.port(port.map_err(|_| {
                refused("a `port` is not a number up to 65535; in a password, write / as %2F")
            })?);
        }
        if let Some(address) = addresses.get(i).filter(|address| !address.is_empty()) {
            let parsed = address.parse::<std::net::IpAddr>();
            let parsed = parsed.map_err(|error| refused(format!("`hostaddr`: {error}")))?;
            server = server.host(address).hostaddr(parsed);
        }
        Ok(match hosts.get(i).copied() {
            None => server,
            Some("") => server.host("localhost"),
            // libpq never encrypts a socket.
            Some(host) if host.starts_with('/') => server.socket(host).ssl_mode(PgSslMode::Disable),
            Some(host) => server.host(host),
        })
    };
    (0..count).map(server).collect()
}

/// The text of the password file. As in libpq, the login is tried without one that is unusable.
fn passwords(named: Option<String>, environment: Environment<'_>) -> Option<String> {
    let usual = || Some(format!("{}/.pgpass", environment("HOME")?));
    let path = named.or_else(|| usual().filter(|path| Path::new(path).exists()))?;
    let warn = |error: &_| tracing::warn!(path, %error, "the `passfile` is not used");
    passfile::read(&path).inspect_err(warn).ok()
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
        let servers = servers(&format!("postgres://u:secret@db/d?{query}"), &environment);
        servers.map(|servers| format!("{:?}", servers[0].get_ssl_mode())).map_err(|why| why.detail)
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
    fn each_host_has_its_own_port_or_the_only_one() {
        let places = |url: &str| {
            let environment = |name: &str| (name == "PGHOST").then(|| "e,f".to_owned());
            let servers = servers(url, &environment).unwrap();
            let place = |one: &PgConnectOptions| format!("{}:{}", one.get_host(), one.get_port());
            servers.iter().map(place).collect::<Vec<_>>().join(" ")
        };
        assert_eq!(places("postgres://a:1,b,c:3/d"), "a:1 b:5432 c:3");
        assert_eq!(places("postgres:///d?host=a,b&port=7"), "a:7 b:7");
        assert_eq!(places("postgres://:7/d"), "e:7 f:7");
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
            ("target_session_attrs=standby", ("", ""), "target_session_attrs"),
            ("", ("PGTARGETSESSIONATTRS", "read-only"), "PGTARGETSESSIONATTRS"),
            ("host=a,b,c&port=1,2", ("", ""), "different numbers"),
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
