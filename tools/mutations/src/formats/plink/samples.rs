//! The samples of a `.fam` or `.psam` file.

use std::collections::HashSet;
use std::path::Path;

use super::wrong_width;
use crate::error::{Error, Result};
use crate::formats::header::sample_names;
use crate::text::{Lines, words};

/// Individual IDs; or `FID_IID` if families share one; or with the source's ID after that.
pub(super) fn read(path: &Path, longest: usize) -> Result<Vec<String>> {
    let read = || {
        let people = people(Lines::open(path, longest)?)?;
        let mut names = Vec::new();
        for parts in [1..2, 0..2, 0..3] {
            let name = |person: &[Vec<u8>; 3]| {
                let known = person[parts.clone()].iter().filter(|id| !id.is_empty());
                known.map(Vec::as_slice).collect::<Vec<_>>().join(&b'_')
            };
            names = people.iter().map(name).collect();
            if names.iter().collect::<HashSet<_>>().len() == names.len() {
                break;
            }
        }
        sample_names(names.iter().map(Vec::as_slice))
    };
    read().map_err(|error| error.in_file(path))
}

/// The IDs of each sample's family, individual and source.
fn people(mut lines: Lines) -> Result<Vec<[Vec<u8>; 3]>> {
    let (mut people, mut columns, mut width) = (Vec::new(), [Some(0), Some(1), None], None);
    while let Some(line) = lines.next()? {
        let fields: Vec<_> = words(line.bytes).collect();
        match fields.first().copied().unwrap_or_default() {
            b"#FID" | b"#IID" if people.is_empty() => {
                let find = |name: &[u8]| {
                    fields.iter().position(|it| it.strip_prefix(b"#").unwrap_or(it) == name)
                };
                (columns, width) =
                    ([b"FID", b"IID", b"SID"].map(|name| find(name)), Some(fields.len()));
            }
            // A comment, unless it has the fields of a sample.
            [b'#', ..] if people.is_empty() && (fields.len() != 6 || fields[4].len() > 1) => {}
            _ => {
                let expected =
                    *width.get_or_insert(if fields.len() < 5 { 6 } else { fields.len() });
                if fields.len() != expected {
                    return Err(
                        wrong_width(line.bytes, fields.len(), expected).at("line", line.number)
                    );
                }
                people.push(
                    columns.map(|column| column.map_or(Vec::new(), |at| fields[at].to_owned())),
                );
            }
        }
    }
    if columns[1].is_none() {
        Err(Error::input("the header has no column IID"))
    } else {
        Ok(people)
    }
}
