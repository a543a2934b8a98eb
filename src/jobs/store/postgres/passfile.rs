//! libpq's password file. sqlx has a reader, but it takes no path, and misses sockets and hosts
//! that are set after it has run.

use sqlx::postgres::PgConnectOptions;

/// Where a socket counts as `localhost`.
const USUAL_SOCKETS: [&str; 3] = ["/var/run/postgresql", "/run/postgresql", "/tmp"];

/// The file's text. As in libpq, one that others may read is not used.
pub(super) fn read(path: &str) -> std::io::Result<String> {
    #[cfg(unix)]
    if std::os::unix::fs::MetadataExt::mode(&std::fs::metadata(path)?) & 0o077 != 0 {
        return Err(std::io::Error::other("others have access to it; set its mode to 0600"));
    }
    std::fs::read_to_string(path)
}

/// From the first line `host:port:database:user:password` that fits the server.
pub(super) fn password(file: &str, server: &PgConnectOptions) -> Option<String> {
    let socket = server.get_socket().and_then(|path| path.to_str());
    let host = socket.unwrap_or(server.get_host());
    let other_name = if USUAL_SOCKETS.contains(&host) { "localhost" } else { host };
    let port = server.get_port().to_string();
    let user = server.get_username();
    let database = server.get_database().unwrap_or(user);
    let wanted: [&[&str]; 4] = [&[host, other_name], &[&port], &[database], &[user]];
    file.lines().filter(|line| !line.starts_with('#')).map(fields).find_map(|fields| {
        let fits = |(field, names): (&String, &[&str])| field == "*" || names.contains(&&**field);
        fields.get(4).filter(|_| fields.iter().zip(wanted).all(fits)).cloned()
    })
}

/// A backslash makes a colon, or another backslash, part of its field.
fn fields(line: &str) -> Vec<String> {
    let (mut fields, mut field, mut letters) = (Vec::new(), String::new(), line.chars());
    while let Some(letter) = letters.next() {
        match letter {
            ':' => fields.push(std::mem::take(&mut field)),
            '\\' => field.push(letters.next().unwrap_or('\\')),
            other => field.push(other),
        }
    }
    fields.push(field);
    fields
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_line_that_fits_gives_the_password() {
        let file = "#a:*:*:*:comment\na:1:d:u:one\\:\\\\\r\na:*:*:u:two\n\\:\\:1:*:u:*:six\nlocalhost:*:*:*:own";
        let server =
            |host, port| PgConnectOptions::new_without_pgpass().host(host).port(port).username("u");
        let cases = [
            (server("a", 1).database("d"), Some("one:\\")),
            (server("a", 2).database("d"), Some("two")),
            (server("::1", 1).database("u"), Some("six")),
            (server("b", 1).socket("/var/run/postgresql"), Some("own")),
            (server("b", 1), None),
        ];
        for (server, expected) in cases {
            assert_eq!(password(file, &server).as_deref(), expected);
        }
    }
}
