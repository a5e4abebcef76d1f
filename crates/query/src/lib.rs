//! Search, call summaries, verification, index and export over EDR and trace files.
