//! What a table's header and cells say about single columns.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use super::profile::{Kind, Profile};
use super::{Body, WIDEST_LONG};
use crate::input::header::{self, ANNOTATION, DESIGN, TIME, Usual};
use crate::input::request::Ask;

pub(in crate::input) struct Evidence<'a> {
    pub body: &'a dyn Body,
    pub ask: Ask<'a>,
    pub names: &'a [String],
    profiles: RefCell<HashMap<usize, Rc<Profile>>>,
}

impl<'a> Evidence<'a> {
    pub fn new(body: &'a dyn Body, ask: Ask<'a>, names: &'a [String]) -> Self {
        Self { body, ask, names, profiles: RefCell::default() }
    }

    pub fn profile(&self, column: usize) -> Rc<Profile> {
        let mut profiles = self.profiles.borrow_mut();
        if profiles.len() > 4 * WIDEST_LONG {
            profiles.clear();
        }
        let new = || Profile::of(self.body.sample(column), &self.ask.options.missing_values).into();
        Rc::clone(profiles.entry(column).or_insert_with(new))
    }

    pub fn kind(&self, column: usize) -> Kind {
        self.profile(column).kind
    }

    /// Like `kind`, but quick about the many numeric columns of a matrix, which it calls `Real`.
    pub fn rough_kind(&self, column: usize) -> Kind {
        let is_plain = self.names.len() > WIDEST_LONG && self.body.is_numeric(column);
        if is_plain { Kind::Real } else { self.kind(column) }
    }

    pub fn is_named(&self, column: usize, usual: Usual) -> bool {
        header::is_usual(&self.names[column], usual)
    }

    /// Whether a column holds dates or Unix times, or dates such as 20240301 under that name.
    pub fn is_time(&self, column: usize) -> bool {
        match self.rough_kind(column) {
            Kind::Date => true,
            _ if self.names.len() > WIDEST_LONG && !self.is_named(column, TIME) => false,
            Kind::Whole if self.is_named(column, TIME) => self.profile(column).range[0] > 1.9e7,
            _ => self.profile(column).is_timestamp() && !header::is_measure(&self.names[column]),
        }
    }

    /// Whether a column says when or how something was measured, or is one more name for it.
    pub fn is_bookkeeping(&self, column: usize) -> bool {
        let is_key = self.is_named(column, DESIGN) || header::is_identifier(&self.names[column]);
        self.is_time(column)
            || is_key
                && self.names.len() <= WIDEST_LONG
                && (self.kind(column) == Kind::Whole || self.profile(column).has_dotted_names())
    }

    /// Whether a column of a long table is unlikely to hold its values.
    pub fn is_aside(&self, column: usize) -> bool {
        self.is_bookkeeping(column)
            || self.is_named(column, TIME)
            || self.is_named(column, ANNOTATION)
            || self.kind(column) == Kind::Empty
    }

    /// Whether a column repeats the names in `other`. Values may count 1, 2, 3 by chance.
    pub fn is_copy(&self, column: usize, other: usize) -> bool {
        self.names.len() <= WIDEST_LONG
            && self.profile(column).distinct > 4
            && (self.profile(column).range[0] > 1.0 || header::is_entity(&self.names[column]))
            && self.profile(column).cells == self.profile(other).cells
    }
}
