//! What an import assumed or left behind, and whether that can change the cost.

#[derive(Debug)]
struct Note {
    text: String,
    /// The things that it concerns.
    subjects: Vec<String>,
    changes_cost: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Notes(Vec<Note>);

impl Notes {
    fn note(&mut self, text: String, subject: Option<&str>, changes_cost: bool) {
        let at = self.0.iter().position(|known| known.text == text).unwrap_or_else(|| {
            self.0.push(Note { text, subjects: Vec::new(), changes_cost });
            self.0.len() - 1
        });
        let subjects = &mut self.0[at].subjects;
        subjects
            .extend(subject.filter(|subject| subjects.last().is_none_or(|last| last != subject)).map(str::to_owned));
    }

    /// What cannot change the cost.
    pub fn remark(&mut self, text: impl Into<String>) {
        self.note(text.into(), None, false);
    }

    pub fn remark_on(&mut self, text: impl Into<String>, subject: &str) {
        self.note(text.into(), Some(subject), false);
    }

    /// What can change the cost.
    pub fn differ(&mut self, text: impl Into<String>) {
        self.note(text.into(), None, true);
    }

    pub fn differ_in(&mut self, text: impl Into<String>, subject: &str) {
        self.note(text.into(), Some(subject), true);
    }

    pub fn mentions(&self, subject: &str) -> bool {
        self.0.iter().flat_map(|note| &note.subjects).any(|known| known == subject)
    }

    /// The remarks, and the differences.
    pub fn lines(&self) -> [Vec<String>; 2] {
        let line = |Note { text, subjects, .. }: &Note| {
            let line = if subjects.is_empty() { text.clone() } else { format!("{text}: {}", subjects.join(", ")) };
            line.replace(char::is_control, " ")
        };
        [false, true]
            .map(|changes_cost| self.0.iter().filter(|note| note.changes_cost == changes_cost).map(line).collect())
    }
}
