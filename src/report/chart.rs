//! Small SVG charts. Their colours come from the page's style sheet.

use maud::{Markup, Render, html};

use crate::readable::{count, significant};

pub(super) type Point = [f64; 2];

/// The room for ticks and titles: left, top, right and bottom.
const MARGINS: [f64; 4] = [46.0, 8.0, 8.0, 34.0];

pub(super) struct Scale {
    title: String,
    range: [f64; 2],
    ticks: Vec<(f64, String)>,
}

impl Scale {
    pub fn new(title: &str, range: [f64; 2], ticks: Vec<(f64, String)>) -> Self {
        Self { title: title.to_owned(), range, ticks }
    }

    pub fn share(title: &str) -> Self {
        let ticks = [0, 50, 100].map(|percent| (f64::from(percent) / 100.0, format!("{percent}%")));
        Self::new(title, [0.0, 1.0], ticks.into())
    }

    /// A scale that holds `values`, with ticks at round numbers.
    pub fn around(title: &str, values: impl IntoIterator<Item = f64>) -> Self {
        let values = values.into_iter().filter(|value| value.is_finite());
        let widen = |range: [f64; 2], value: f64| [range[0].min(value), range[1].max(value)];
        let [low, high] = match values.fold([f64::MAX, f64::MIN], widen) {
            [low, high] if low > high => [0.0, 1.0],
            [low, high] if high - low <= 1e-9 * high.abs() => [low - 1.0, high + 1.0],
            range => range,
        };
        let margin = (high - low) / 25.0;
        let range = [if low == 0.0 { low } else { low - margin }, high + margin];
        let rough = (high - low) / 5.0;
        let power = 10f64.powf(rough.log10().floor());
        let steps = [1.0, 2.0, 5.0].map(|factor| factor * power);
        let step = steps.into_iter().find(|&step| step >= rough).unwrap_or(10.0 * power);
        let decimals = (-step.log10().floor()).max(0.0) as usize;
        let label = |value: f64| match value.abs() {
            0.0 => "0".to_owned(),
            size if size >= 1e9 || decimals > 4 => significant(value, 2),
            _ if value >= 1000.0 && decimals == 0 => count(value.round()),
            _ => format!("{value:.decimals$}"),
        };
        let multiples = (0..8).map(|number| ((range[0] / step).ceil() + f64::from(number)) * step);
        let ticks = multiples.filter(|&tick| tick <= range[1]).map(|tick| (tick, label(tick)));
        Self::new(title, range, ticks.collect())
    }

    pub fn range(&self) -> [f64; 2] {
        self.range
    }

    fn fraction(&self, value: f64) -> f64 {
        ((value - self.range[0]) / (self.range[1] - self.range[0])).clamp(0.0, 1.0)
    }
}

pub(super) struct Chart {
    size: Point,
    x: Scale,
    y: Scale,
    marks: Vec<Markup>,
}

impl Chart {
    pub fn new(size: Point, x: Scale, y: Scale) -> Self {
        Self { size, x, y, marks: Vec::new() }
    }

    /// Where a point of the data is drawn.
    pub fn place(&self, [x, y]: Point) -> Point {
        let ([left, top, right, bottom], [width, height]) = (MARGINS, self.size);
        [
            left + self.x.fraction(x) * (width - left - right),
            height - bottom - self.y.fraction(y) * (height - top - bottom),
        ]
    }

    pub fn line(&mut self, class: &str, points: impl IntoIterator<Item = Point>) {
        self.marks.push(self.path(class, [points]));
    }

    /// Many short lines as one element. A line from a point to itself is a dot.
    pub fn segments(&mut self, class: &str, segments: impl IntoIterator<Item = [Point; 2]>) {
        self.marks.push(self.path(class, segments));
    }

    pub fn circle(&mut self, class: &str, centre: Point, radius: f64, hint: &str) {
        let [x, y] = self.place(centre);
        let [x, y, radius] = [x, y, radius].map(|length| format!("{length:.1}"));
        self.marks
            .push(html! { circle class=(class) cx=(x) cy=(y) r=(radius) { title { (hint) } } });
    }

    /// Text at a place of the drawing. `anchor` is `start`, `middle` or `end`.
    pub fn label(&mut self, [x, y]: Point, anchor: &str, text: &str) {
        self.marks
            .push(html! { text.label x=(x.round()) y=(y.round()) text-anchor=(anchor) { (text) } });
    }

    fn path(
        &self,
        class: &str,
        lines: impl IntoIterator<Item = impl IntoIterator<Item = Point>>,
    ) -> Markup {
        let mut path = String::new();
        for line in lines {
            for (number, [x, y]) in line.into_iter().map(|point| self.place(point)).enumerate() {
                path += &format!("{}{x:.1} {y:.1}", if number == 0 { 'M' } else { ' ' });
            }
        }
        html! { path class=(class) d=(path) {} }
    }
}

impl Render for Chart {
    fn render(&self) -> Markup {
        let ([width, height], [left, top, right, bottom]) = (self.size, MARGINS);
        let ([x_low, x_high], [y_low, y_high]) = (self.x.range, self.y.range);
        let upright = self.x.ticks.iter().map(|&(x, _)| [[x, y_low], [x, y_high]]);
        let level = self.y.ticks.iter().map(|&(y, _)| [[x_low, y], [x_high, y]]);
        let middle = [(left + width - right) / 2.0, (top + height - bottom) / 2.0];
        html! {
            svg viewBox={ "0 0 " (width) " " (height) } role="img" aria-label={ (self.y.title) " against " (self.x.title) } {
                (self.path("grid", upright.chain(level)))
                g text-anchor="end" { @for (tick, label) in &self.y.ticks {
                    text x=(left - 4.0) y=(self.place([x_low, *tick])[1].round() + 4.0) { (label) }
                } }
                g text-anchor="middle" {
                    @for (tick, label) in &self.x.ticks {
                        text x=(self.place([*tick, y_low])[0].round()) y=(height - bottom + 14.0) { (label) }
                    }
                    text x=(middle[0]) y=(height - 4.0) { (self.x.title) }
                    text transform={ "translate(9 " (middle[1]) ")rotate(-90)" } { (self.y.title) }
                }
                @for mark in &self.marks { (mark) }
            }
        }
    }
}
