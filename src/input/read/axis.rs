//! The names of the rows or columns of a matrix: their numbers, or the lines of a file.

use std::path::{Path, PathBuf};

use sgimc_text::unescape;

use crate::error::{Error, Result};
use crate::input::formats::lines::Lines;
use crate::input::values::cell::{print, quoted};
use crate::input::values::headings::is_heading;
use crate::input::values::{Key, TableOptions};
use crate::stream::{NameIndex, Names};

pub(super) struct Axis {
    /// The name of position 0, when there is no file of names.
    pub first: u64,
    names: Option<(PathBuf, Names)>,
}

impl Axis {
    /// The axes of the file's own rows and columns, which count from `first`.
    /// The rows of the result go on after the `earlier` ones of other files.
    pub fn pair(first: [u64; 2], earlier: u64, options: &TableOptions) -> Result<[Self; 2]> {
        if earlier > 0 && options.row_names.is_some() {
            return Err(Error::usage(
                "a file of row names serves one matrix, and there are several",
            )
            .advise("convert each matrix with its own names, and then the results together"));
        }
        let [of_rows, of_columns] = if options.transpose { [1, 0] } else { [0, 1] };
        let mut axes = [
            Self::new(first[of_rows] + earlier, options.row_names.as_deref())?,
            Self::new(first[of_columns], options.column_names.as_deref())?,
        ];
        axes.swap(0, of_rows);
        Ok(axes)
    }

    fn new(first: u64, file: Option<&Path>) -> Result<Self> {
        let names = file.map(|file| Ok((file.to_owned(), read_names(file)?))).transpose()?;
        Ok(Self { first, names })
    }

    /// How many names there are, if a file gives them.
    pub fn named(&self) -> Option<u64> {
        self.names.as_ref().map(|(_, names)| names.len() as u64)
    }

    /// Checks that the file of names, if there is one, has `count` of them after any heading.
    pub fn expect(&mut self, count: u64, what: &str) -> Result<()> {
        let Some((file, names)) = &mut self.names else { return Ok(()) };
        if names.len() as u64 == count + 1 && is_heading(names.get(0)) {
            *names = Names::collect(names.iter().skip(1))?;
        }
        if names.len() as u64 != count {
            return Err(Error::input(format!(
                "there are {} names for {count} {what}",
                names.len()
            ))
            .in_file(file)
            .advise("give one name a line, in the order of the matrix"));
        }
        Ok(())
    }

    #[inline]
    pub fn name<'a>(&'a self, position: u32, buffer: &'a mut String) -> &'a str {
        match &self.names {
            Some((_, names)) => names.get(position as usize),
            None => print(self.first + u64::from(position), buffer),
        }
    }

    #[inline]
    pub fn key<'a>(&'a self, position: u32, buffer: &'a mut String) -> Key<'a> {
        match self.first + u64::from(position) {
            index if self.names.is_none() && index < Key::INDEX_END.into() => {
                Key::Index(index as u32)
            }
            _ => Key::Text(self.name(position, buffer)),
        }
    }
}

/// One name a line. What follows a tab is ignored, as in the feature lists of single-cell data.
fn read_names(path: &Path) -> Result<Names> {
    let (mut lines, mut names, mut after_blank) = (Lines::open(path)?, NameIndex::default(), false);
    while let Some(line) = lines.next()? {
        let name = line.split('\t').next().unwrap_or_default().trim();
        let name = name.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(name);
        let cause = match unescape(name) {
            "" => {
                after_blank = true;
                continue;
            }
            _ if after_blank => "the line before has no name".to_owned(),
            name if names.names().len() > names.intern(name)? as usize => {
                format!("the name {} comes twice", quoted(name))
            }
            _ => continue,
        };
        return Err(lines.locate(Error::input(cause).advise("give each line its own name")));
    }
    Ok(names.into_names())
}
