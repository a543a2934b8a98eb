//! Text tables as programs and people write them.

use super::{Want, open, values};

fn read(text: impl AsRef<[u8]>, want: Want) -> Result<(Vec<Vec<f64>>, String), String> {
    let variable = open(text.as_ref(), want).map_err(|failure| failure.detail)?;
    let rows = values(&variable.array.unwrap());
    Ok((
        rows.iter().map(|row| row.iter().map(|value| value.re).collect()).collect(),
        variable.notes.join("; "),
    ))
}

#[test]
fn what_surrounds_the_values_is_skipped_and_reported() {
    let cases: &[(&[u8], &str)] = &[
        (b"1.5,-2,3\n4,5.25,0.001", ""),
        (b"# made by hand\n  1.5  -2  3\n  4  5.25  1.0D-3\n\n", ""),
        (
            b"\xef\xbb\xbf\"1.5\",\"-2\",\"3\",\r\n\"4\",\"5.25\",\"0.001\",\r\n",
            "column 4, which is empty",
        ),
        (b"sep=;\n1,5;-2;3\n4;5,25;0,001\n", ""),
        (b"1.5, -2, 3\n\n4, 5.25, 1e-3\n", "1 blank"),
        (b"Gr\xf6\xdfe;b;c\n1,5;-2;3\n4;5,25;0,001\n", "row 1 as a title or header"),
        (b"Run 7, second try\n\na\tb\tc\n1.5\t-2\t3\n4\t5.25\t0.001\n", "rows 1 to 3"),
        (b"0,1,2\n1.5,-2.0,3.0\n4.0,5.25,0.001\n", "row 1 as a title or header"),
        (b",0,1,2\n0,1.5,-2.0,3.0\n1,4.0,5.25,0.001\n", "column 1 as an index"),
        (
            b"\"\",\"V1\",\"V2\",\"V3\"\n\"1\",1.5,-2,3\n\"2\",4,5.25,0.001\n",
            "column 1 as an index",
        ),
        (b"\"V1\" \"V2\" \"V3\"\n\"1\" 1.5 -2 3\n\"2\" 4 5.25 0.001\n", "column 1 as an index"),
        (b"ID,a,b,c\n140,1.5,-2,3\n101,4,5.25,0.001\n", "column 1 as an index"),
        (b",index,a,b,c\n0,3,1.5,-2,3\n1,8,4,5.25,0.001\n", "column 2 as an index"),
        (b"pool,a,b,c\nA,1.5,-2,3\nB,4,5.25,0.001\n", "column 1 as an index"),
    ];
    for (text, note) in cases {
        let shown = text.escape_ascii();
        let (rows, notes) = read(text, Want::Matrix).unwrap_or_else(|why| panic!("{shown}: {why}"));
        assert_eq!(rows, [[1.5, -2.0, 3.0], [4.0, 5.25, 0.001]], "{shown}");
        assert!(notes.contains(note) && notes.is_empty() == note.is_empty(), "{shown}: {notes}");
    }
}

#[test]
fn a_column_that_may_be_a_filtered_index_is_kept_and_reported() {
    let (rows, notes) = read("2,0.5\n3,1.5\n7,2.5\n11,3.5", Want::Matrix).unwrap();
    assert!(rows[3] == [11.0, 3.5] && notes.contains("looks like an index"), "{notes}");
    assert_eq!(read("2,0.5\n3,1.5\n3,2.5\n11,3.5", Want::Matrix).unwrap().1, "");
}

#[test]
fn a_vector_is_told_from_its_index_and_its_decimal_commas() {
    for text in [
        "7,5\n-2,25\n3\n4,0\n",
        "y\n7.5\n-2.25\n3\n4",
        ",0\n0,7.5\n1,-2.25\n2,3\n3,4\n",
        "7.5 -2.25 3 4",
    ] {
        assert_eq!(
            read(text, Want::Vector).unwrap().0.concat(),
            [7.5, -2.25, 3.0, 4.0],
            "{text:?}"
        );
    }
}

#[test]
fn a_value_in_doubt_is_refused_with_its_place() {
    let cases = [
        ("1,2,3\n4,,6\n7,8,9", "row 2, column 2 is empty"),
        ("1,2,3\n4,5,\n7,8,9", "row 2, column 3 is empty"),
        (",2.5,3\n4,5,6\n7,8,9", "row 1, column 1 is empty"),
        ("1 2 3\n4 5 6 7\n7 8 9", "row 2, column 4"),
        ("nan,2,3\n4,5,6", "row 1, column 1"),
        ("a,b\n1,2\n#N/A,4", "row 3, column 1"),
        ("1,2\n3,4x\n5,6", "row 2, column 2"),
        ("1,2\n3,4\ntotal,6", "row 3, column 1"),
        ("1,2\n3,1e999", "row 2, column 2"),
        ("1,234\t5\n6,789\t1", "thousands"),
        ("1,5;2.5\n3;4", "has a point"),
        ("y\n1\n\"\"\n3", "row 3, column 1 is empty"),
        ("a,b\n", "no numbers"),
    ];
    for (text, cause) in cases {
        let found = read(text, Want::Matrix);
        assert!(found.as_ref().is_err_and(|detail| detail.contains(cause)), "{text:?}: {found:?}");
    }
}
