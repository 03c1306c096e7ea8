//! The planner layer.
