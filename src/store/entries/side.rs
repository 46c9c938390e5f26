//! One side of the entries: its names, and their match with the rows of a store.

use super::mismatch::{look_alikes, near_miss};
use crate::error::{Error, Result};
use crate::input::Known;
use crate::input::cell::{listed, quoted};
use crate::input::spelling::Respellings;
use crate::job::Job;
use crate::store::Store;
use crate::stream::{Array, NameIndex, Names, pace, pace_jump};

pub(super) struct Side<'a> {
    store: Option<&'a Store>,
    /// "row" or "column".
    noun: &'static str,
    /// "X" or "Y".
    letter: &'static str,
    /// The rows of the store, then the names that only the entries have.
    index: NameIndex,
    respellings: Respellings,
    /// How many rows the store has, if there is one.
    stored: Option<usize>,
    /// How many entries name something that the store lacks.
    lost: u64,
    /// The first name that the entries gave.
    first: Option<String>,
    last: (String, Option<u32>),
}

/// Where each name ended up.
pub(super) struct Order {
    pub count: usize,
    /// Only a side without a store has names of its own, and new positions for them.
    pub names: Option<Names>,
    positions: Option<Array<u32>>,
}

impl Order {
    #[inline]
    pub fn position(&self, number: u32) -> u32 {
        self.positions.as_ref().map_or(number, |positions| {
            positions.pace_jump();
            positions[number as usize]
        })
    }
}

impl Known for Side<'_> {
    fn has(&self, name: &str) -> bool {
        self.respellings.find(&self.index, name).is_some()
    }

    fn count(&self) -> usize {
        self.index.names().len()
    }
}

impl<'a> Side<'a> {
    pub fn new(noun: &'static str, letter: &'static str, store: Option<&'a Store>) -> Result<Self> {
        let mut index = NameIndex::default();
        if let Some(store) = store {
            store.for_each_row(&mut |_, name| index.intern(name).map(drop))?;
        }
        let stored = store.map(|_| index.names().len());
        let (respellings, last) = (Respellings::of(index.names())?, Default::default());
        Ok(Self { store, noun, letter, index, respellings, stored, lost: 0, first: None, last })
    }

    /// The rows of the store, if there is one. No entry must have been added yet.
    pub fn known(&self) -> Option<&dyn Known> {
        self.store.map(|_| self as _)
    }

    /// Whether the store has the names of the entries as its features, and not as its rows.
    fn is_transposed(&self) -> bool {
        let mut shared = 0;
        let mut count = |_, name: &str| {
            shared += usize::from(self.index.find(name).is_some() && !self.is_member(name));
            Ok(())
        };
        self.store.is_some_and(|store| store.for_each_feature(&mut count).is_ok())
            && 2 * shared > self.strangers().count()
    }

    /// The number of a name, which is added if it is new.
    #[inline]
    pub fn number(&mut self, name: &str) -> Result<u32> {
        if let Some(number) = self.last.1.filter(|_| self.last.0 == name) {
            return Ok(number);
        }
        // Entries often follow the order of the store, and a look at the next name saves a search.
        let (names, next) = (self.index.names(), self.last.1.map_or(0, |last| last + 1));
        let is_next = (next as usize) < names.len() && names.get(next as usize) == name;
        let known = match self.stored {
            _ if is_next => Some(next),
            Some(_) => self.respellings.find(&self.index, name),
            None => None,
        };
        let number = known.map_or_else(|| self.index.intern(name), Ok)?;
        self.last.0.replace_range(.., name);
        self.last.1 = Some(number);
        Ok(number)
    }

    /// Whether an entry with this name can be kept as far as this side goes.
    #[inline]
    pub fn admits(&mut self, name: &str) -> Result<bool> {
        self.first.get_or_insert_with(|| name.to_owned());
        let Some(stored) = self.stored else { return Ok(true) };
        let found = (self.number(name)? as usize) < stored;
        self.lost += u64::from(!found);
        Ok(found)
    }

    /// Every name so far, by its number.
    pub fn index(&self) -> &NameIndex {
        &self.index
    }

    fn strangers(&self) -> impl Iterator<Item = &str> {
        let names = self.index.names();
        (self.stored.unwrap_or(names.len())..names.len()).map(|position| names.get(position))
    }

    fn members(&self) -> impl Iterator<Item = &str> {
        self.index.names().iter().take(self.stored.unwrap_or(0))
    }

    fn is_member(&self, name: &str) -> bool {
        self.index.find(name).is_some_and(|number| Some(number as usize) < self.stored)
    }

    /// Numbers from 0 on one side and from 1 on the other match nearly everywhere, and wrongly.
    fn shift(&self) -> Option<String> {
        let (mut strangers, count) = (self.strangers(), self.stored?);
        let stranger =
            strangers.next().filter(|_| strangers.next().is_none())?.parse::<usize>().ok()?;
        let first = [0, count].iter().rposition(|&end| end == stranger).map(|end| 1 - end)?;
        [first, first + count - 1].iter().all(|end| self.is_member(&end.to_string())).then(|| {
            format!(
                "{} counts from {first} and the entries seem to count from {}, in which case every \
                 entry is matched to its neighbour: renumber one side",
                self.letter,
                1 - first
            )
        })
    }

    /// Fails if none of the `observed` entries found its name in the store.
    pub fn require_overlap(&self, observed: u64, other: &Self, key: Option<&str>) -> Result<()> {
        if self.lost < observed {
            return Ok(());
        }
        let Self { noun, letter, .. } = self;
        let source = key.map_or(String::new(), |key| format!(" (column {})", quoted(key)));
        let cause = format!(
            "no {noun} identifier is shared by {letter} and the entries\n  {letter} has: {}\n  \
             the entries have{source}: {}",
            listed(self.members()),
            listed(self.strangers()),
        );

        let advice = match near_miss(self.members(), self.strangers(), letter) {
            Some(hint) => hint,
            None if self.is_transposed() => {
                format!(
                    "these are the features of {letter}, so give --{}-transpose",
                    letter.to_lowercase()
                )
            }
            None if other.first.as_deref().is_some_and(|name| self.is_member(name)) => {
                "rows and columns seem to be swapped; try --entries-transpose".to_owned()
            }
            None => format!(
                "names must be equal as text; --entries-{noun}-key chooses another column of names"
            ),
        };
        Err(Error::input(cause).advise(advice))
    }

    /// Says what each side lost. `used` is the number of the store's rows that have an entry.
    pub fn report(&self, used: usize, job: &Job) {
        let Self { noun, letter, lost, .. } = self;
        let Some(stored) = self.stored else {
            if let Some([one, other]) = look_alikes(self.index.names().iter()) {
                job.note(format!(
                    "{one} and {other} are two {noun}s; if they are one, spell them alike"
                ));
            }
            return;
        };
        if *lost > 0 {
            let hint = self.shift().or_else(|| near_miss(self.members(), self.strangers(), letter));
            let hint = hint.unwrap_or_else(|| {
                format!("if they have no features, as in a table of hits, --{}-all-rows with a list or table of all names keeps them", letter.to_lowercase())
            });
            job.note(format!(
                "{lost} entries were left out because {} of their {noun}s are not in {letter}: {}; {hint}",
                self.index.names().len() - stored,
                listed(self.strangers()),
            ));
        }
        if used < stored {
            job.note(format!("{} of the {stored} rows of {letter} have no entry", stored - used));
        }
    }

    /// Orders names of its own by length, then bytes, so that the order of lines changes nothing.
    pub fn order(&self) -> Result<Order> {
        if let Some(count) = self.stored {
            return Ok(Order { count, names: None, positions: None });
        }
        let names = self.index.names();
        let mut sorted = Array::collect(0..names.len() as u32)?;
        let spilled = sorted.is_spilled();
        sorted.sort_unstable_by_key(|&number| {
            if spilled {
                pace_jump();
            }
            let name = names.get(number as usize);
            (name.len(), name)
        });
        let (mut ordered, mut positions) = (Names::default(), Array::zeroed(names.len())?);
        for (position, &number) in sorted.iter().enumerate() {
            pace(size_of::<u32>());
            ordered.push(names.get(number as usize))?;
            positions.pace_jump();
            positions[number as usize] = position as u32;
        }
        Ok(Order { count: names.len(), names: Some(ordered), positions: Some(positions) })
    }
}
