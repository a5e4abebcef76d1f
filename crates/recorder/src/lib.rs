//! The journal, file outputs and crash recovery of Callbook.
