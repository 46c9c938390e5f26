//! Reads mutation files.
