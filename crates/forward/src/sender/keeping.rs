//! Notes the node's progress, together with the records that the centre did not take.

use callbook_recorder::journal::Follower;
use callbook_recorder::{Batch, Error, Intake};

use super::Sender;
use crate::memo::OUTPUT;
use crate::wire;

impl Sender {
    /// Stores how far the centre has confirmed, and keeps what was refused up to there.
    pub fn note(&mut self) -> Result<(), Error> {
        let through = self.ledger.through;
        let has_advanced = through > self.journal.progress(OUTPUT);
        if !has_advanced && self.noted_memo.as_ref() == Some(&self.memo) {
            return Ok(());
        }
        let kept = self.refused_records()?;
        let kept_records = kept.set_aside();
        self.journal.note_progress_with(OUTPUT, through, wire::to_json(&self.memo), kept)?;
        self.noted_memo = Some(self.memo.clone());

        self.ledger.refused = self.ledger.refused.split_off(&through);
        if kept_records > 0 && self.kept_records == 0 {
            // A reason may quote a record, and not everyone who sees the status may read those.
            self.journal.report_finding(&format!(
                "forward: some records did not reach the centre's outputs; {} has them, with the reasons",
                self.journal.settings().rejected_dir().display(),
            ));
        }
        self.kept_records += kept_records;
        Ok(())
    }

    /// They are read again, so that nothing that was sent has to stay in memory.
    fn refused_records(&self) -> Result<Batch, Error> {
        let mut intake = Intake::new(&self.journal);
        let Some((&last, _)) = self.ledger.refused.range(..self.ledger.through).next_back() else {
            return Ok(intake.take());
        };
        let mut follower = Follower::new(&self.journal, OUTPUT);
        while follower.position() <= last
            && let Some(frame) = follower.next_frame()?
        {
            for (number, entry) in frame.records() {
                if let Some(cause) = self.ledger.refused.get(&number)
                    && number <= last
                {
                    intake.set_aside(entry, cause)?;
                }
            }
        }
        Ok(intake.take())
    }
}
