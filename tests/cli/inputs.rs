//! The flags for reading tables, and what bad input does to a whole command.

use crate::support::Sandbox;

#[test]
fn the_layout_is_logged_and_can_be_overridden() {
    let sandbox = Sandbox::new();
    sandbox.write("x.csv", "u,v,w\n1,2,3\n4,5,6\n");
    sandbox.ok("convert x.csv -o wide").says(&["read as a wide table"]);
    sandbox.ok("convert x.csv -o long --layout long").says(&["read as a long table"]);
    assert_eq!(sandbox.ok("info wide --json").json()["nonzeros"], 4);
    assert_eq!(sandbox.ok("info long --json").json()["nonzeros"], 2);
}

#[test]
fn bad_input_fails_and_leaves_no_output() {
    let sandbox = Sandbox::new();
    sandbox.write("sound.csv", "id,f,g\na,1,2\nb,0,3\n");
    sandbox.ok("convert sound.csv -o sound.parquet");
    let parquet = sandbox.bytes("sound.parquet");
    let late: String = (0..100_000).map(|row| format!("{row},f,1\n")).collect();
    for (contents, cause) in [
        (&b""[..], "empty"),
        (b"id,f,g\na,1,nan\n", "line 2"),
        (format!("row,feature,value\n{late}a,f\n").as_bytes(), "line 100002"),
        (b"\x1f\x8b\x08\0\0\0\0\0\0\x03\xcb", "truncated"),
        (&parquet[..parquet.len() - 9], "truncated"),
    ] {
        sandbox.write("bad", contents);
        for output in ["out", "out.parquet"] {
            sandbox.fails(&format!("convert bad -o {output}"), 1, &["bad: ", cause]);
            assert!(!sandbox.path(output).exists());
        }
    }
    sandbox.fails("convert absent.csv -o out", 1, &["absent.csv"]);
}
