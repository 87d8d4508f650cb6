//! Closed intervals.

/// Limits on a value, either of which may be infinite.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Span {
    pub lower: f64,
    pub upper: f64,
}

impl Span {
    pub const FREE: Self = Self::new(f64::NEG_INFINITY, f64::INFINITY);

    pub const fn new(lower: f64, upper: f64) -> Self {
        Self { lower, upper }
    }

    pub const fn at(value: f64) -> Self {
        Self::new(value, value)
    }

    pub fn is_point(self) -> bool {
        self.lower >= self.upper
    }

    pub fn width(self) -> f64 {
        self.upper - self.lower
    }

    /// The span of a value in this one times `factor`, which is not zero.
    pub fn times(self, factor: f64) -> Self {
        let (a, b) = (self.lower * factor, self.upper * factor);
        Self::new(a.min(b), a.max(b))
    }

    /// The overlap or, where rounding leaves none, the end of this span that is nearest to `other`.
    pub fn narrowed_to(self, other: Self) -> Self {
        Self::new(self.nearest(other.lower), self.nearest(other.upper))
    }

    pub fn contains(self, value: f64, tolerance: f64) -> bool {
        (self.lower - tolerance..=self.upper + tolerance).contains(&value)
    }

    pub fn nearest(self, value: f64) -> f64 {
        value.min(self.upper).max(self.lower)
    }

    /// The overlap; its lower limit exceeds its upper one if there is none.
    pub fn meet(self, other: Self) -> Self {
        Self::new(self.lower.max(other.lower), self.upper.min(other.upper))
    }
}

/// The span of a sum.
impl std::iter::Sum for Span {
    fn sum<I: Iterator<Item = Self>>(spans: I) -> Self {
        spans.fold(Self::at(0.0), |a, b| Self::new(a.lower + b.lower, a.upper + b.upper))
    }
}
