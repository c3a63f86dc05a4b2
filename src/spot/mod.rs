//! Who was heard, and where.
