//! Turns the labels of entries into numbers, and finds out whether they are two classes.

use super::Classes;
use crate::error::{Error, Result};
use crate::input::cell::{Category, Word, known_class, listed, quoted};
use crate::input::{Entry, EntryOptions, Intermediate, Value};
use crate::job::Job;

/// More spellings than two classes can have, so the labels are known to be wrong by then.
const MOST_SPELLINGS: usize = 64;
/// A word waits for its class as a NaN that carries the number of its spelling.
const WORD_BITS: u32 = f32::NAN.to_bits();

/// One way in which a label was written.
struct Spelling {
    text: String,
    /// The column in which it came first.
    column: String,
    count: u64,
    /// What to say about its first occurrence, should it turn out to be wrong.
    stray: Error,
}

pub(super) struct Labels<'a> {
    options: &'a EntryOptions,
    words: Vec<Spelling>,
    /// The first three distinct numbers.
    numbers: Vec<f32>,
    /// The first number, and the count of all.
    any_number: Option<Spelling>,
    /// The results beside R and S, by their [`Category`].
    categories: [Option<Spelling>; 3],
    /// Whether any number had a sign or a unit.
    measured: bool,
    missing: u64,
    pub positives_only: bool,
}

/// The meaning of every label.
pub(super) struct Coding {
    pub classes: Option<(Classes, f32)>,
    words: Vec<f32>,
}

impl Coding {
    pub fn has_words(&self) -> bool {
        !self.words.is_empty()
    }

    /// The final value of what `Labels::read` returned.
    pub fn value(&self, read: f32) -> f32 {
        if read.is_nan() { self.words[(read.to_bits() - WORD_BITS) as usize] } else { read }
    }
}

impl Spelling {
    fn new(text: &str, entry: &Entry<'_>) -> Self {
        let cause =
            format!("the label {} is neither a number nor one of the two classes", quoted(text));
        let (text, column) = (text.to_owned(), entry.column.to_owned());
        Self { text, column, count: 0, stray: entry.locate_cell(Error::input(cause)) }
    }

    /// The error about this label, with what the `others` are.
    fn refuse(&self, others: &str) -> Error {
        self.stray.clone().advise(format!(
            "{others}; correct this one, name it in --missing-values if it means unknown, or leave \
             out a whole column of a wide table with --entries-ignore {}",
            quoted(&self.column)
        ))
    }
}

impl<'a> Labels<'a> {
    pub fn new(options: &'a EntryOptions) -> Self {
        let (words, numbers, any_number, categories) = Default::default();
        Self {
            options,
            words,
            numbers,
            any_number,
            categories,
            measured: false,
            missing: 0,
            positives_only: false,
        }
    }

    /// The value of an entry until the classes are known, or `None` if it is not observed.
    pub fn read(&mut self, entry: &Entry<'_>) -> Result<Option<f32>> {
        match entry.value {
            Value::Missing | Value::Dash => {
                self.missing += 1;
                Ok(None)
            }
            Value::Listed => {
                self.positives_only = true;
                Ok(Some(1.0))
            }
            Value::Number(number) if !number.is_finite() => {
                let error = Error::input("the value is infinite, or too large for 32 bits");
                Err(entry.locate_cell(error.advise("replace it with a finite number")))
            }
            Value::Number(number) if self.options.classes.is_some() => {
                self.word(&number.to_string(), entry).map(Some)
            }
            Value::Measured(text, _) if self.options.classes.is_some() => {
                self.word(text, entry).map(Some)
            }
            Value::Measured(text, measurement) => {
                self.measured = true;
                self.any_number.get_or_insert_with(|| Spelling::new(text, entry)).count += 1;
                Ok(Some(measurement.number))
            }
            Value::Number(number) => {
                if self.numbers.len() < 3 && !self.numbers.contains(&number) {
                    self.numbers.push(number + 0.0);
                }
                let first = || Spelling::new(&number.to_string(), entry);
                self.any_number.get_or_insert_with(first).count += 1;
                // Adding zero turns -0 into 0.
                Ok(Some(number + 0.0))
            }
            Value::Word(word) => {
                let category = Category::of(word).filter(|_| self.expects_susceptibility());
                let Some(category) = category else { return self.word(word, entry).map(Some) };
                let first = || Spelling::new(word, entry);
                self.categories[category as usize].get_or_insert_with(first).count += 1;
                match (category, self.options.intermediate) {
                    (Category::Undetermined, _) | (Category::Intermediate, Intermediate::Skip) => {
                        Ok(None)
                    }
                    (Category::Intermediate, Intermediate::Susceptible) => {
                        self.word("S", entry).map(Some)
                    }
                    _ => self.word("R", entry).map(Some),
                }
            }
        }
    }

    /// Whether `+` is a class, so that a dash is the other.
    pub fn has_plus(&self) -> bool {
        let known = self.options.classes.iter().flat_map(|it| [&it.negative, &it.positive]);
        self.words.iter().map(|word| &word.text).chain(known).any(|label| label == "+")
    }

    /// `I` is an ordinary label when the user's classes are other words, such as I and II.
    fn expects_susceptibility(&self) -> bool {
        let known = self.options.classes.as_ref().map(|classes| &classes.positive);
        let positive = known.or(self.options.positive.as_ref());
        positive.is_none_or(|label| side(label).is_some())
    }

    fn word(&mut self, word: &str, entry: &Entry<'_>) -> Result<f32> {
        let place = self.words.iter().position(|known| known.text == word).unwrap_or_else(|| {
            self.words.push(Spelling::new(word, entry));
            self.words.len() - 1
        });
        self.words[place].count += 1;
        if self.words.len() > MOST_SPELLINGS {
            self.coding()?;
            return Err(self.words[place].stray.clone());
        }
        Ok(f32::from_bits(WORD_BITS + place as u32))
    }

    pub fn report(&self, input: &str, job: &Job) {
        if self.missing > 0 {
            job.note(format!("{input}: {} entries have no value and are unobserved", self.missing));
        }
        let intermediate = match self.options.intermediate {
            Intermediate::Skip => "are unobserved; --intermediate can count them as R or S",
            Intermediate::Resistant => "count as R",
            Intermediate::Susceptible => "count as S",
        };
        let fates = [
            ("intermediate results (I or SDD)", intermediate),
            ("non-susceptible results (NS)", "count as R; --missing-values can leave them out"),
            ("undetermined results (U)", "are unobserved"),
        ];
        for (spelling, (what, fate)) in self.categories.iter().zip(fates) {
            spelling.iter().for_each(|it| job.note(format!("{input}: {} {what} {fate}", it.count)));
        }
    }

    pub fn coding(&self) -> Result<Coding> {
        let classes = match &self.options.classes {
            Some(classes) => classes.clone(),
            None if self.words.is_empty() => return self.numeric_coding(),
            None => self.word_classes()?,
        };
        let advice = format!(
            "the classes are {} and {}",
            quoted(&classes.negative),
            quoted(&classes.positive)
        );
        let resistance =
            known_class(&classes.positive).is_some_and(|c| c.family == Word::Susceptibility);
        if let Some(stray) = self.categories.iter().flatten().find(|_| !resistance) {
            return Err(stray.refuse(&advice));
        }
        let value = |word: &Spelling| match class_of(&word.text, &classes) {
            Some(positive) => Ok(f32::from(positive)),
            None => Err(word.refuse(&advice)),
        };
        let words = self.words.iter().map(value).collect::<Result<_>>()?;
        Ok(Coding { classes: Some((classes, 1.0)), words })
    }

    fn numeric_coding(&self) -> Result<Coding> {
        if let (Some(stray), Some(_)) = (self.categories.iter().flatten().next(), &self.any_number)
        {
            return Err(stray.refuse(AMONG_NUMBERS));
        }
        let pair = match self.numbers[..] {
            _ if self.measured => None,
            _ if self.positives_only => Some([0.0, 1.0]),
            [a, b] => Some([a.min(b), a.max(b)]),
            [0.0 | 1.0] => Some([0.0, 1.0]),
            [-1.0] => Some([-1.0, 1.0]),
            _ => None,
        };
        let pair = match (&self.options.positive, pair) {
            (None, pair) => pair,
            (Some(given), Some([low, high])) if given.parse() == Ok(high) => Some([low, high]),
            (Some(given), Some([low, high])) if given.parse() == Ok(low) => Some([high, low]),
            (Some(given), _) => {
                return Err(not_a_class(given, self.numbers.iter().map(f32::to_string)));
            }
        };
        let classes = pair.map(|[negative, positive]: [f32; 2]| {
            (Classes { negative: negative.to_string(), positive: positive.to_string() }, positive)
        });
        Ok(Coding { classes, words: Vec::new() })
    }

    /// The two commonest labels. Any other is then reported at its first place.
    fn word_classes(&self) -> Result<Classes> {
        let mut spellings: Vec<_> = self.words.iter().collect();
        spellings.sort_by_key(|word| (std::cmp::Reverse(word.count), &word.text));
        let mut labels: Vec<(&str, u64)> = Vec::new();
        for word in spellings {
            match labels.iter_mut().find(|(label, _)| same_label(label, &word.text)) {
                Some((_, count)) => *count += word.count,
                None => labels.push((&word.text, word.count)),
            }
        }
        labels.sort_by_key(|&(label, count)| {
            (known_class(label).is_none(), std::cmp::Reverse(count))
        });
        if let Some(number) = &self.any_number {
            let words: u64 = labels.iter().map(|label| label.1).sum();
            let word = &self.words[0];
            let is_split = word.column != number.column && known_class(&word.text).is_some();
            return Err(if is_split && number.count >= words {
                word.stray.clone().advise(format!(
                    "the column {} holds numbers, and one model cannot fit both; correct this cell, or \
                     choose columns with --entries-keep or --entries-ignore",
                    quoted(&number.column)
                ))
            } else if number.count >= words || labels.len() > 8 {
                self.words[0].refuse(AMONG_NUMBERS)
            } else {
                let cause =
                    format!("the other labels are words: {}", listed(labels.iter().map(|l| l.0)));
                number.refuse(&cause)
            });
        }
        let first = labels[0].0;
        let given = self.options.positive.as_deref();
        let second = match (labels.get(1), known_class(first), given) {
            (Some(&(second, _)), known, _) if known.is_none() || known_class(second).is_some() => {
                second
            }
            (Some(&(second, _)), _, Some(_)) => second,
            (_, Some(known), _) => known.opposite,
            (_, _, Some(given)) if !same_label(given, first) => given,
            _ => "other",
        };
        let first_is_positive = match (given, known_class(first), known_class(second)) {
            (Some(given), ..) if same_label(given, first) => true,
            (Some(given), ..) if same_label(given, second) => false,
            (Some(given), ..) => {
                return Err(not_a_class(given, labels.iter().map(|label| label.0)));
            }
            (None, Some(class), Some(other)) if class.positive != other.positive => class.positive,
            (None, ..) if labels.len() > 2 => {
                let stray = self.words.iter().find(|word| word.text == labels[2].0);
                return Err(stray.unwrap_or(&self.words[0]).stray.clone().advise(format!(
                    "the labels are {}; give two classes, or a column of 0 and 1 for each class",
                    listed(labels.iter().map(|label| label.0))
                )));
            }
            (None, ..) => {
                let labels = listed(labels.iter().map(|label| label.0));
                return Err(Error::usage(format!("the labels are {labels}: which is positive?"))
                    .advise("name the positive class with --positive"));
            }
        };
        let [negative, positive] =
            if first_is_positive { [second, first] } else { [first, second] };
        Ok(Classes { negative: negative.to_owned(), positive: positive.to_owned() })
    }
}

const AMONG_NUMBERS: &str = "the other labels are numbers";

fn not_a_class(given: &str, labels: impl Iterator<Item = impl AsRef<str>>) -> Error {
    Error::usage(format!(
        "--positive {} is not one of two classes: the labels include {}",
        quoted(given),
        listed(labels)
    ))
}

/// Equal but for case, or two spellings of one known class, such as `R` and `resistant`.
fn same_label(a: &str, b: &str) -> bool {
    let meaning = |label| known_class(label).map(|class| (class.family, class.positive));
    a.to_lowercase() == b.to_lowercase() || meaning(a).is_some() && meaning(a) == meaning(b)
}

/// Whether a label is positive by convention.
fn side(label: &str) -> Option<bool> {
    match label {
        "1" => Some(true),
        "0" | "-1" => Some(false),
        _ => known_class(label).map(|class| class.positive),
    }
}

/// Whether a label is the positive class. Conventional labels match across conventions.
fn class_of(label: &str, classes: &Classes) -> Option<bool> {
    if same_label(label, &classes.positive) || same_label(label, &classes.negative) {
        return Some(same_label(label, &classes.positive));
    }
    let (positive, negative) = (side(&classes.positive)?, side(&classes.negative)?);
    (positive != negative).then_some(side(label)? == positive)
}
