//! The modes, and the machinery that they share.
