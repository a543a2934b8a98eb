//! A connection URI as libpq's keywords. It is no URL of the web's kind: it may list several hosts
//! or none, and a `+` is no space.

use percent_encoding::percent_decode_str;

type Keywords = Vec<(String, String)>;

/// In the order given, so that a later one counts. No error quotes the text, which holds a password.
pub(super) fn keywords(uri: &str) -> Result<Keywords, &'static str> {
    let is_postgres = |scheme: &str| matches!(&*scheme.to_lowercase(), "postgres" | "postgresql");
    let Some((_, rest)) = uri.trim().split_once("://").filter(|(scheme, _)| is_postgres(scheme))
    else {
        return Err("it must be a URL that starts with postgres://; leave it out for SQLite");
    };
    let (login, rest) = split_login(rest);
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (servers, database) = place.split_once('/').unwrap_or((place, ""));
    let (hosts, ports): (Vec<_>, Vec<_>) =
        servers.split(',').map(host_and_port).collect::<Result<_, _>>()?;

    let (hosts, ports) = (hosts.join(","), ports.join(","));
    let parts = [
        ("user", user),
        ("password", password),
        ("host", &hosts),
        ("port", &ports),
        ("dbname", database),
    ];
    let mut keywords = Keywords::new();
    for (name, value) in parts.into_iter().filter(|(_, value)| !value.is_empty()) {
        keywords.push((name.into(), decoded(value)?));
    }
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        // Earlier releases took this `+` for a space, and no server would accept it as it stands.
        let has_spaces = name == "options" && value.contains("-c+");
        let value = if has_spaces { &value.replace('+', " ") } else { value };
        keywords.push((decoded(name)?, decoded(value)?));
    }
    Ok(keywords)
}

/// A password may hold `?`, `#` or `@` unencoded, and a setting's value may hold `@`.
fn split_login(text: &str) -> (&str, &str) {
    let before_path = text.split('/').next().unwrap_or_default();
    let is_in_query =
        |&at: &usize| text[..at].split_once('?').is_some_and(|(_, query)| query.contains('='));
    match before_path.rmatch_indices('@').map(|(at, _)| at).find(|at| !is_in_query(at)) {
        Some(at) => (&text[..at], &text[at + 1..]),
        None => ("", text),
    }
}

fn host_and_port(server: &str) -> Result<(&str, &str), &'static str> {
    let Some(bracketed) = server.strip_prefix('[') else {
        return Ok(server.split_once(':').unwrap_or((server, "")));
    };
    let (host, port) = bracketed.split_once(']').ok_or("an IPv6 address lacks its `]`")?;
    Ok((host, port.trim_start_matches(':')))
}

fn decoded(text: &str) -> Result<String, &'static str> {
    let text = percent_decode_str(text).decode_utf8().ok().filter(|text| !text.contains('\0'));
    text.map(String::from).ok_or("it holds a %-escape that is not text; write a % itself as %25")
}

#[cfg(test)]
mod tests {
    /// The forms are those of "Connection URIs" in libpq's manual.
    #[test]
    fn each_part_becomes_its_keyword() {
        let cases = [
            ("postgresql://", ""),
            ("postgres://u:p@h:5433/d", "user=u password=p host=h port=5433 dbname=d"),
            ("postgres://u@/d?host=/run/pg", "user=u dbname=d host=/run/pg"),
            ("postgres://%2Frun%2Fpg/d", "host=/run/pg dbname=d"),
            ("postgres://:5433", "port=5433"),
            ("postgres://a:1,[::1],b:3/d", "host=a,::1,b port=1,,3 dbname=d"),
            ("postgres://h?password=a+b%26c@d#e", "host=h password=a+b&c@d#e"),
            ("postgres://u:a?b#c@d@h/d", "user=u password=a?b#c@d host=h dbname=d"),
            ("postgres://h/?options=-c+a%3D1", "host=h options=-c a=1"),
            ("postgres://h/?options=-c%20timezone%3DUTC+1", "host=h options=-c timezone=UTC+1"),
        ];
        for (uri, expected) in cases {
            let keywords = super::keywords(uri).unwrap();
            let found = keywords.iter().map(|(name, value)| format!("{name}={value}"));
            assert_eq!(found.collect::<Vec<_>>().join(" "), expected);
        }
    }
}
