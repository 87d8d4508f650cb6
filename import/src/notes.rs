//! What an import assumed or left behind, and whether that can change the cost.

#[derive(Debug)]
struct Note {
    text: String,
    /// The things that it concerns.
    subjects: Vec<String>,
    effect: Effect,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Effect {
    None,
    /// It can change the cost, but a flag has asked for it.
    Asked,
    Unasked,
}

#[derive(Debug, Default)]
pub(crate) struct Notes(Vec<Note>);

impl Notes {
    fn note(&mut self, text: String, subject: Option<&str>, effect: Effect) {
        let at = self.0.iter().position(|known| known.text == text).unwrap_or_else(|| {
            self.0.push(Note { text, subjects: Vec::new(), effect });
            self.0.len() - 1
        });
        let subjects = &mut self.0[at].subjects;
        subjects
            .extend(subject.filter(|subject| subjects.last().is_none_or(|last| last != subject)).map(str::to_owned));
    }

    /// What cannot change the cost.
    pub fn remark(&mut self, text: impl Into<String>) {
        self.note(text.into(), None, Effect::None);
    }

    pub fn remark_on(&mut self, text: impl Into<String>, subject: &str) {
        self.note(text.into(), Some(subject), Effect::None);
    }

    /// What can change the cost.
    pub fn differ(&mut self, text: impl Into<String>) {
        self.note(text.into(), None, Effect::Unasked);
    }

    pub fn differ_in(&mut self, text: impl Into<String>, subject: &str) {
        self.note(text.into(), Some(subject), Effect::Unasked);
    }

    pub fn mentions(&self, subject: &str) -> bool {
        self.0.iter().flat_map(|note| &note.subjects).any(|known| known == subject)
    }

    /// The same where a flag has asked for it.
    pub fn differ_as_asked(&mut self, text: impl Into<String>, subject: &str) {
        self.note(text.into(), Some(subject), Effect::Asked);
    }

    /// The remarks, the differences that were asked for, and the others.
    pub fn lines(&self) -> [Vec<String>; 3] {
        let line = |Note { text, subjects, .. }: &Note| {
            let line = if subjects.is_empty() { text.clone() } else { format!("{text}: {}", subjects.join(", ")) };
            line.replace(char::is_control, " ")
        };
        [Effect::None, Effect::Asked, Effect::Unasked]
            .map(|effect| self.0.iter().filter(|note| note.effect == effect).map(line).collect())
    }
}
