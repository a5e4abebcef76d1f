//! The Kafka publisher and collector of Callbook.
