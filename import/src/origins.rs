//! `import-map.csv`: how the results of a case give the source's own outputs.

use tieline_common::output::Csv;

/// One output of the source is the sum of its rows: a result's column times a factor, plus an offset.
#[derive(Debug, Default)]
pub(crate) struct Origins(Vec<[String; 8]>);

/// An object of the source, and the one that it became.
pub(crate) struct Pairing<'a> {
    origins: &'a mut Origins,
    names: [&'a str; 4],
}

impl Origins {
    pub fn pair<'a>(&'a mut self, [component, name]: [&'a str; 2], [table, object]: [&'a str; 2]) -> Pairing<'a> {
        Pairing { origins: self, names: [component, name, table, object] }
    }

    /// For what has become a link between areas, and not a converter.
    pub fn move_to_links(&mut self, name: &str) {
        self.0
            .iter_mut()
            .filter(|row| row[3] == "converters" && row[4] == name)
            .for_each(|row| row[3] = "links".into());
    }

    /// `None` for a format that has no outputs.
    pub fn to_csv(&self) -> Option<Vec<u8>> {
        let mut table = Csv::new(&["component", "name", "attribute", "table", "object", "column", "factor", "offset"]);
        self.0.iter().for_each(|row| table.row(row));
        (!self.0.is_empty()).then(|| table.into_bytes())
    }
}

impl Pairing<'_> {
    pub fn scaled(self, attribute: &str, column: &str, factor: f64, offset: f64) -> Self {
        let ([component, name, table, object], [factor, offset]) =
            (self.names, [factor, offset].map(|one| (one + 0.0).to_string()));
        self.origins.0.push([component, name, attribute, table, object, column, &factor, &offset].map(Into::into));
        self
    }

    pub fn same(self, attribute: &str, column: &str) -> Self {
        self.scaled(attribute, column, 1.0, 0.0)
    }

    pub fn opposite(self, attribute: &str, column: &str) -> Self {
        self.scaled(attribute, column, -1.0, 0.0)
    }
}
