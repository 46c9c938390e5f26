//! Tables of random shapes are read rightly or refused, and never misread.

use crate::error::Result;
use crate::input::testing::Desk;
use crate::input::{Layout, Purpose, TableOptions};
use crate::random::Random;

/// Among each list are names that the reader knows, and names that it does not.
const ROWS: [&str; 10] =
    ["id", "sample", "isolate", "Taxa", "genome", "user", "plant_id", "animal", "who", "unit"];
const COLUMNS: [&str; 8] =
    ["drug", "trait", "item", "movie", "assay", "compound_id", "what", "sort"];
const VALUES: [&str; 8] = ["value", "rating", "stars", "mic", "score", "reading", "y", "seen"];
const TRAITS: [&str; 12] =
    ["RIF", "INH", "EMB", "height", "days", "yield", "t1", "t2", "zorin", "velox", "oil", "sick"];
const TIMES: [&str; 4] = ["timestamp", "date", "time", "taken"];

struct Writer(Random);

/// The lines of a table, header first, and its entries as [`Desk::entries`] shows them.
struct Table {
    lines: Vec<Vec<String>>,
    entries: Vec<String>,
}

impl Writer {
    fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.0.below(items.len())]
    }

    /// Whole numbers, numbers with a point, or text.
    fn names(&mut self, count: usize, style: usize, stem: &str) -> Vec<String> {
        let mut number = self.pick(&[0, 0, 100, 5000]);
        let (taxon, step) = (self.pick(&[562, 1280, 1773]), self.pick(&[1, 1, 40]));
        let mut name = |_| {
            number += 1 + self.0.below(step);
            match style {
                0 => number.to_string(),
                1 => format!("{taxon}.{number}"),
                _ => format!("{stem}{number}"),
            }
        };
        (0..count).map(&mut name).collect()
    }

    fn value(&mut self, kind: usize) -> String {
        match kind {
            0 => self.0.below(2).to_string(),
            1 => self.pick(&["R", "S"]).to_owned(),
            2 => (1 + self.0.below(5)).to_string(),
            3 => (50 + self.0.below(40)).to_string(),
            4 => self.pick(&["<=0.25", "0.5", "1", "2", "4", ">8"]).to_owned(),
            _ => (self.0.below(4000) as f32 / 8.0 - 100.0).to_string(),
        }
    }

    fn time(&mut self, is_date: bool) -> String {
        match is_date {
            true => format!("2023-{:02}-{:02}", 1 + self.0.below(12), 1 + self.0.below(28)),
            false => (900_000_000 + self.0.below(700_000_000)).to_string(),
        }
    }

    fn long(&mut self, rows: &[String]) -> Table {
        let (count, style, kind) = (2 + self.0.below(10), 2 * self.0.below(2), self.0.below(6));
        let (columns, has_values) = (self.names(count, style, "c"), self.0.below(8) > 0);
        let (density, copies) = (self.pick(&[6, 8, 10]), self.pick(&[1, 1, 1, 2]));
        let mut header = vec![self.pick(&ROWS), self.pick(&COLUMNS)];
        header.extend(has_values.then(|| self.pick(&VALUES)));
        let mut table = Table::with(&header);
        for (row, column) in rows.iter().flat_map(|row| columns.iter().map(move |it| (row, it))) {
            let copies = if has_values { copies } else { 1 };
            for _ in 0..copies * usize::from(self.0.below(10) < density) {
                let mut line = vec![row.clone(), column.clone()];
                line.extend(has_values.then(|| self.value(kind)));
                table.entries.push(line.join(" "));
                table.lines.push(line);
            }
        }
        table
    }

    fn wide(&mut self, rows: &[String]) -> Table {
        let (count, first, is_mixed) =
            (1 + self.0.below(4), self.0.below(12), self.0.below(3) == 0);
        let traits: Vec<_> = (0..count).map(|at| TRAITS[(first + at) % TRAITS.len()]).collect();
        let kind = self.0.below(6);
        let kinds: Vec<_> =
            (0..count).map(|_| if is_mixed { self.pick(&[2, 3, 5]) } else { kind }).collect();
        let mut table = Table::with(&[&[self.pick(&ROWS)], &traits[..]].concat());
        let replicates = self.0.below(5);
        for (number, row) in rows.iter().enumerate() {
            let copies = [1, 1, 1 + usize::from(number == 3), 2, 1 + self.0.below(3)][replicates];
            for _ in 0..copies {
                let values: Vec<_> = kinds.iter().map(|&kind| self.value(kind)).collect();
                let cells = traits.iter().zip(&values);
                table.entries.extend(cells.map(|(name, value)| format!("{row} {name} {value}")));
                table.lines.push([vec![row.clone()], values].concat());
            }
        }
        table
    }

    fn table(&mut self) -> Table {
        let (count, style) = (8 + self.0.below(25), self.0.below(3));
        let rows = self.names(count, style, "s");
        let mut table = if self.0.below(2) == 0 { self.long(&rows) } else { self.wide(&rows) };
        if self.0.below(4) == 0 {
            let (is_date, width) = (self.0.below(2) == 0, table.lines[0].len());
            let place = self.pick(&[width, width, 1]);
            table.lines[0].insert(place, self.pick(&TIMES).to_owned());
            table.lines[1..].iter_mut().for_each(|line| line.insert(place, self.time(is_date)));
        }
        if self.0.below(3) == 0 {
            (2..table.lines.len()).for_each(|at| table.lines.swap(at, 1 + self.0.below(at)));
        }
        table.entries.sort();
        table
    }
}

impl Table {
    fn with(header: &[&str]) -> Self {
        Self { lines: vec![header.iter().map(|&name| name.into()).collect()], entries: Vec::new() }
    }
}

#[test]
fn ten_thousand_random_tables_are_never_misread_in_silence() {
    // Without and with a header: read rightly, refused, and misread with a note on the reading.
    let (mut counts, mut examples) = ([[0; 3]; 2], String::new());
    let mut desk = Desk::new();
    for seed in 0..10_000 {
        let mut writer = Writer(Random::new(seed, 0));
        let (table, has_header) = (writer.table(), writer.0.below(4) > 0);
        let delimiter = writer.pick(&[",", "\t", ";", " "]);
        let lines = table.lines[usize::from(!has_header)..].iter();
        let text: String = lines.map(|line| line.join(delimiter) + "\n").collect();
        if seed % 20 == 0 {
            desk = Desk::new();
        }
        let earlier = desk.job.notes().len();
        let outcome = sorted_entries(&desk, &text).map(|entries| entries == table.entries);
        let is_noted =
            desk.job.notes()[earlier..].iter().any(|note| note.contains("this is a guess"));
        assert!(!matches!(outcome, Ok(false)) || is_noted, "seed {seed} is misread:\n{text}");
        if matches!(outcome, Ok(false)) || has_header && outcome.is_err() {
            let start: Vec<_> = text.lines().take(4).collect();
            examples += &format!("{seed} {start:?} {:?}\n", outcome.as_ref().map_err(|_| ()));
        }
        counts[usize::from(has_header)][outcome.map_or(1, |right| if right { 0 } else { 2 })] += 1;
    }
    println!("{examples}right, refused and noted, without and with a header: {counts:?}");
    let [right, refused, noted] = counts[1];
    assert!(right * 100 >= 95 * (right + refused + noted), "{counts:?}");
    assert!(counts[0][2] + noted <= 10, "{counts:?}");
}

const DESIGN: [&str; 6] = ["plot", "block", "rep", "year", "plotNumber", "Parzelle"];

/// The entries that a table gives, in order.
fn sorted_entries(desk: &Desk, text: &str) -> Result<Vec<String>> {
    let shown = desk.entries(&desk.write("t", text), Purpose::Entries)?;
    let mut entries: Vec<_> = shown.split("; ").map(str::to_owned).collect();
    entries.sort();
    Ok(entries)
}

/// The options of each reading that a refusal offers.
fn offered(refusal: &str) -> Vec<TableOptions> {
    let read = |line: &str| {
        let value = |flag: &str| Some(line.split_once(flag)?.1.split('"').nth(1)?.to_owned());
        let [row_key, column_key, value_key] = ["row-key", "column-key", "value-key"].map(value);
        let layout = line.contains("layout wide").then_some(Layout::Wide);
        TableOptions { layout, row_key, column_key, value_key, ..TableOptions::default() }
    };
    refusal.lines().filter(|line| line.starts_with("  - ")).map(read).collect()
}

#[test]
fn shuffled_trials_are_read_by_the_names_of_x_and_y_or_refused_with_their_reading() {
    // Read rightly; refused with the right reading first, later, or not at all; misread with a
    // note, and in silence.
    let (mut counts, mut examples) = ([0; 6], String::new());
    for seed in 0..4000 {
        let (mut writer, mut desk) = (Writer(Random::new(seed, 1)), Desk::new());
        let (count, style) = (8 + writer.0.below(25), writer.0.below(3));
        let mut rows = writer.names(count + 6, style, "s");
        if style == 0 && writer.0.below(2) == 0 {
            rows = (1..=rows.len()).map(|number| number.to_string()).collect();
        }
        let is_long = writer.0.below(2) == 0;
        let used = &rows[..count + writer.pick(&[0, 6])];
        let mut table = if is_long { writer.long(used) } else { writer.wide(used) };
        desk.known[0] = Some(rows.iter().cloned().collect());
        if is_long && writer.0.below(2) == 0 {
            desk.known[1] = Some(table.lines[1..].iter().map(|line| line[1].clone()).collect());
        }
        (2..table.lines.len()).for_each(|at| table.lines.swap(at, 1 + writer.0.below(at)));
        let first = writer.0.below(DESIGN.len());
        for name in DESIGN.into_iter().skip(first).take(writer.0.below(3)) {
            let cell = |line: usize| match name {
                "block" | "rep" => 1 + line % 3,
                "year" => 2020 + line % 2,
                _ => line,
            };
            table.lines[0].push(name.to_owned());
            (1..table.lines.len()).for_each(|at| table.lines[at].push(cell(at).to_string()));
        }
        for at in 1..table.lines[0].len() {
            let other = writer.0.below(at + 1);
            table.lines.iter_mut().for_each(|line| line.swap(at, other));
        }
        table.entries.sort();
        let text: String = table.lines.iter().map(|line| line.join(",") + "\n").collect();
        let outcome = match sorted_entries(&desk, &text) {
            Ok(entries) if entries == table.entries => 0,
            Ok(_) if desk.job.notes().iter().any(|note| note.contains("read as a")) => 4,
            Ok(_) => 5,
            Err(refusal) => {
                let offers = offered(&refusal.to_string()).into_iter().map(|options| {
                    desk.options = options;
                    sorted_entries(&desk, &text).unwrap() == table.entries
                });
                let are_right: Vec<_> = offers.collect();
                are_right.iter().position(|&is_right| is_right).map_or(3, |place| 1 + place.min(1))
            }
        };
        if outcome > 2 {
            examples += &format!("{seed} {outcome} {:?}\n", Vec::from_iter(text.lines().take(3)));
        }
        counts[outcome] += 1;
    }
    println!("{examples}{counts:?}");
    assert_eq!([counts[3], counts[5]], [0, 0], "{counts:?}");
    assert!(counts[0] >= 3800 && counts[4] <= 20, "{counts:?}");
}

#[test]
fn a_surprise_on_any_line_or_in_any_part_is_read_as_if_it_came_first() {
    // The usual cell of a column, and the one that contradicts it.
    let readable = [("p", "p;q"), ("-", "q"), ("", "north"), ("1,250", "2,5"), ("yes", "no")];
    let columns = [&readable[..], &[("1.250", "2,5"), ("3", "x")]].concat();
    for seed in 0..120 {
        let (mut writer, desk) = (Writer(Random::new(seed, 2)), Desk::new());
        let ((usual, odd), count) = (writer.pick(&columns), 520 + writer.0.below(200));
        let cell = |row: usize| if usual == "p" && row.is_multiple_of(2) { "q" } else { usual };
        let line =
            |row| format!("s{row}\t{}\t{}\n", row % 7, if row == 0 { odd } else { cell(row) });
        let table = |rows: &[usize]| {
            rows.iter().fold("id\tn\tm\n".to_owned(), |text, &row| text + &line(row))
        };
        let mut rows: Vec<_> = (0..count).collect();
        let early = desk.features(&desk.write("early", table(&rows))).ok();
        rows.swap(0, 505 + writer.0.below(count - 505));
        assert_eq!(desk.features(&desk.write("late", table(&rows))).ok(), early, "seed {seed}");
        for (number, part) in rows.chunks(1 + writer.0.below(count)).enumerate() {
            desk.write(&format!("parts/{number}"), table(part));
        }
        assert_eq!(desk.features(&desk.path("parts")).ok(), early, "seed {seed}");
        assert_eq!(early.is_some(), readable.contains(&(usual, odd)), "seed {seed}");
    }
}

#[test]
fn a_qualifier_on_any_line_and_in_any_column_of_the_entries_counts() {
    // The usual cell of a column, the odd one, and what that makes of its entry.
    let columns = [
        ("", ">", Some(">")),
        ("=", "<=", Some("<=")),
        ("", "predicted", None),
        ("seen", "predicted", None),
    ];
    for seed in 0..40 {
        let (mut writer, desk) = (Writer(Random::new(seed, 3)), Desk::new());
        let ((usual, odd, sign), place) = (writer.pick(&columns), writer.0.below(4));
        let (mut table, late) =
            (Table::with(&["id", "drug", "value"]), writer.0.below(2) * 550 + 7);
        table.lines[0].insert(place, writer.pick(&["op", "Art", "type"]).to_owned());
        for at in 0..600 {
            let (row, column) = (format!("s{}", at / 3), format!("d{}", at % 3));
            let sign = if at == late { sign } else { Some("") };
            table.entries.extend(sign.map(|sign| format!("{row} {column} {sign}{at}.5")));
            let mut line = vec![row, column, format!("{at}.5")];
            line.insert(place, if at == late { odd } else { usual }.to_owned());
            table.lines.push(line);
        }
        table.entries.sort();
        let text: String = table.lines.iter().map(|line| line.join(",") + "\n").collect();
        assert!(sorted_entries(&desk, &text).unwrap() == table.entries, "seed {seed}");
    }
}
