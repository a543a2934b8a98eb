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
        (b"a b c\n17 1.5 -2 3\n4 4 5.25 0.001\n", "column 1 as an index"),
        (b"\"7\" 1.5 -2 3\n\"3\" 4 5.25 0.001\n", "column 1 as an index"),
        (b"# by hand\n#1\t1.5\t-2\t3\n#2\t4\t5.25\t0.001\n", "column 1 as an index"),
        (b"well;a;b;c\n#1;1,5;-2;3\nblank;4;5,25;0,001\n", "column 1 as an index"),
        (b"#a,9,9,9\nb,1.5,-2,3\nc,4,5.25,0.001\n", "row 1 as a comment"),
        (b"#9.5,9,9\n1.5,-2,3\n4,5.25,0.001\n", ""),
        (b"#9,9,9\n1.5,-2,3\n4,5.25,0.001\n", "row 1 as a comment"),
        (b"id,g,a,b,c\n#1,u,1.5,-2,3\nS2,v,4,5.25,0.001\n", "2 (\"g\")"),
        (b"Sensor data\n1.5 -2 3\n4 5.25 0.001\n", "row 1 as a title"),
        (b"\"1.5\",-2,3\n\"4\",5.25,0.001\n", ""),
        (
            b"\"a\" \"g\" \"b\" \"c\"\n\"5\" 1.5 \"u\" -2 3\n\"2\" 4 \"v\" 5.25 0.001\n",
            "column 1 as an index",
        ),
        (b"\"400\" \"500\" \"600\"\n\"5\" 1.5 -2 3\n\"2\" 4 5.25 0.001\n", "column 1 as an index"),
        (b"[1/s] [-] [nm]\n1.5 -2 3\n4 5.25 0.001\n", "row 1 as a title or header"),
        (
            b"a,sex,b,c,remark\n1.5,f,-2,3,fine\n4,m,5.25,0.001,late\n",
            "2 (\"sex\"), 5 (\"remark\")",
        ),
        (b",name,a,b,c\n0,Ann,1.5,-2,3\n1,Bo,4,5.25,0.001\n", "2 (\"name\")"),
        (b"2026-01-01,1.5,-2,3\n2026-01-02,4,5.25,0.001\n", "column 1, which holds text"),
        (
            b"id,remark,a,b,c\nA,\"two\nlines\",1.5,-2,3\nB,none given,4,5.25,0.001\n",
            "2 (\"remark\")",
        ),
        (b"Run seven\n,1,2,3\n#1,1.5,-2,3\n#2,4,5.25,0.001\n", "column 1 as an index"),
        (b"pool,a,b,c\nA,1.5,-2,3\nTotal,4,5.25,0.001\n", "labelled \"Total\""),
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
fn a_label_in_quotes_is_no_comment() {
    let text = "\"# a comment, saved again\",,\n\"% fat\",a,b\n\"#A1\",1.5,-2\n\"B2\",4,5.25";
    assert_eq!(read(text, Want::Matrix).unwrap().0, [[1.5, -2.0], [4.0, 5.25]]);
}

#[test]
fn a_header_may_number_some_columns_and_name_the_first_or_last() {
    for header in ["0,1,2,y", "1,2,3,y", "900,902.5,905,octane", "y,400,410,420"] {
        let (rows, _) = read(format!("{header}\n1.5,-2,3,4\n5,6,7,8"), Want::Matrix).unwrap();
        assert_eq!(rows, [[1.5, -2.0, 3.0, 4.0], [5.0, 6.0, 7.0, 8.0]], "{header}");
    }
    assert!(read("1,0,2,y\n1.5,-2,3,4\n5,6,7,8", Want::Matrix).is_err());
}

#[test]
fn a_space_within_a_label_parts_no_cells_between_tabs() {
    for text in [
        "name\ta\tb\nsample 7\t1.5\t-2\nsample 9\t4\t5.25",
        "1 Mar 2024\t1.5\t-2\n2 Mar 2024\t4\t5.25",
        "name\ta b\nfirst\t1.5 -2\nsecond\t4 5.25",
        "first 1.5\t-2\nsecond 4\t5.25",
    ] {
        let (rows, _) = read(text, Want::Matrix).unwrap_or_else(|why| panic!("{text}: {why}"));
        assert_eq!(rows, [[1.5, -2.0], [4.0, 5.25]], "{text}");
    }
}

#[test]
fn a_column_of_dates_is_skipped_in_every_common_spelling() {
    let spellings = "01/03/2024|1/3/24|03/31/2024|01.03.2024|1.3.24|01-03-2024|2024/03/01|2024.03.01\
        |1 Mar 2024|01-Mar-24|01MAR2024|Mar 1, 2024|1. März 2024|1 févr. 2024|2024年3月1日|2024-03|03/2024\
        |2024-Q1|2024-W09|2024-03-01T12:30:00Z|2024-03-01 12:30:00+01:00|3/1/2024 1:05 PM|12:30\
        |12:30:05.250|20240301T123000";
    for date in spellings.split('|') {
        for between in [";", "\t", ","] {
            let date = if date.contains(between) { format!("\"{date}\"") } else { date.into() };
            let text = "when|a|b\nD|1.5|-2\nD|4|5.25\n".replace('|', between).replace('D', &date);
            let (rows, notes) = read(&text, Want::Matrix).unwrap_or_else(|why| panic!("{why}"));
            assert_eq!(rows, [[1.5, -2.0], [4.0, 5.25]], "{text}");
            assert!(notes.contains("column 1"), "{text}: {notes}");
        }
    }
    for miswritten in ["1.234.567", "1/2", "10-20", "3 mV", "12 345"] {
        let text = format!("a;b;c\n{miswritten};1;2\n{miswritten};3;4");
        assert!(read(&text, Want::Matrix).is_err(), "{text}");
    }
}

#[test]
fn the_names_are_told_from_a_row_of_units() {
    for above in [
        "age,dose,target\nyears,mg,mmol/l",
        "age,dose,target\n[a],[mg],[-]",
        "age,dose,target\n,%,°C",
        "Trial 7\nage,dose,target\n(yr),(g),(V)",
        "years,mg,mmol/l\nage,dose,target",
        "Trial 7,,\nage,dose,target",
    ] {
        let table = open(format!("{above}\n1.5,-2,3\n4,5.25,6").as_bytes(), Want::Matrix).unwrap();
        assert_eq!(table.header.unwrap().names, ["age", "dose", "target"], "{above}");
    }
}

#[test]
fn named_columns_that_were_left_empty_cost_no_other_name() {
    for text in [
        "age,dose,notes\n1.5,-2,\n4,5.25,",
        "age,dose,notes,checked by\n1.5,-2,,\n4,5.25,,",
        "age,dose,notes\nyears,mg,\n1.5,-2,\n4,5.25,",
    ] {
        let table = open(text.as_bytes(), Want::Matrix).unwrap();
        assert_eq!(table.header.unwrap().names, ["age", "dose"], "{text}");
        assert!(table.notes.iter().any(|note| note.contains("column 3, which is empty")), "{text}");
    }
}

#[test]
fn an_index_is_skipped_beside_a_named_column_that_was_left_empty() {
    for index in ["index", ""] {
        let text = format!("{index},age,dose,notes\n7,1.5,-2,\n3,4,5.25,");
        assert_eq!(read(&text, Want::Matrix).unwrap().0, [[1.5, -2.0], [4.0, 5.25]], "{text}");
    }
}

#[test]
fn a_column_that_may_be_a_filtered_index_is_kept_and_reported() {
    let (rows, notes) = read("2,0.5\n3,1.5\n7,2.5\n11,3.5", Want::Matrix).unwrap();
    assert!(rows[3] == [11.0, 3.5] && notes.contains("looks like an index"), "{notes}");
    assert_eq!(read("2,0.5\n3,1.5\n3,2.5\n11,3.5", Want::Matrix).unwrap().1, "");
}

#[test]
fn a_title_that_is_one_word_short_costs_no_column() {
    let rows = read("Sensor data\n10 2.5 3.1\n35 8.4 9.9", Want::Matrix).unwrap().0;
    assert_eq!(rows, [[10.0, 2.5, 3.1], [35.0, 8.4, 9.9]]);
}

#[test]
fn a_first_row_that_may_number_the_columns_is_kept_and_reported() {
    for text in [
        "400,410,420\n0.5,1,2\n3,4.5,5",
        "1 2 3 4\n0 1 0 2",
        "2019,2020,2021\n15,0,2",
        "400.5 401.0 401.5\n1 2 3",
        "id,1,2\nx,0.5,1\ny,2,3",
    ] {
        assert!(read(text, Want::Matrix).unwrap().1.contains("header"), "{text:?}");
    }
    assert_eq!(read("1,2,3\n4,5,6", Want::Matrix).unwrap().1, "");
}

#[test]
fn complex_numbers_are_read_as_each_language_writes_them() {
    let spellings = [
        ("C++", ["(1.5,-2)", "(0,0.001)"]),
        ("Fortran", ["(  1.50000000    , -2.00000000    )", "(0.0000000000000000,1.0D-003)"]),
        ("Python", ["(1.5-2j)", "0.001j"]),
        ("NumPy", ["(1.5e+00+-2.0e+00j)", "(0.0e+00+1.0e-03j)"]),
        ("R", ["1.5-2e+00i", "0+1e-03i"]),
        ("MATLAB", ["1.5000 - 2.0000i", "0.0000 + 0.0010i"]),
        ("Julia", ["1.5 - 2.0im", "0.0 + 0.001im"]),
        ("Julia's Float32", ["1.5f0 - 2.0f0im", "0.0f0 + 1.0f-3im"]),
        ("Mathematica", ["1.5 - 2.*I", "0. + 1.*^-3*I"]),
    ];
    let expected = [(1.5, -2.0), (0.0, 0.001)].map(|(re, im)| num_complex::Complex64::new(re, im));
    for (language, cells) in spellings {
        let rows = [" ", "\t", ",", ", ", ";"]
            .map(|between| (format!("{}\n", cells.join(between)).repeat(2), 2));
        for (text, count) in rows.into_iter().chain([(cells.join("\n"), 1)]) {
            for want in [Want::Matrix, Want::Vector] {
                let found =
                    open(text.as_bytes(), want).unwrap_or_else(|why| panic!("{text:?}: {why}"));
                assert_eq!(
                    values(&found.array.unwrap()).concat(),
                    expected.repeat(count),
                    "{language}: {text:?}"
                );
            }
        }
    }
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
        ("y\n1\n\"\"\n3", "under \"y\", row 3, column 1 is empty"),
        ("a,b\n", "no numbers"),
        ("name,g,a,b\nu,v,,\nw,x,1,2\ny,z,2,3", "row 2, column 3 is empty"),
        ("a,b,c\n1,$2,3\n4,$5,6", "row 2, column 2"),
        ("a,b,c\n1,2 mV,3\n4,5 mV,6", "row 2, column 2"),
        ("a,b,c\n1,x,3\n4,5,6\n7,y,9", "row 2, column 2"),
        ("1,5;(2,5)\n3;4", "minus sign"),
        ("[1,2,3]\n[4,5,6]", "not a finite number"),
    ];
    for (text, cause) in cases {
        let found = read(text, Want::Matrix);
        assert!(found.as_ref().is_err_and(|detail| detail.contains(cause)), "{text:?}: {found:?}");
    }
}
