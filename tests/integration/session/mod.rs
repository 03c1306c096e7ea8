//! Sessions, through the library.
