//! DataFusion's state as every session shares it: memory, caches, settings, functions and rules.

use std::sync::Arc;

use datafusion::common::config::SpillCompression;
use datafusion::execution::disk_manager::DiskManagerBuilder;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{FunctionRegistry, SessionState, SessionStateBuilder};
use datafusion::prelude::SessionConfig;

use super::LakeOptions;
use super::memory::{self, TieredPool};
use crate::cures::cured;
use crate::error::Result;
use crate::functions;
use crate::storage::NamelessSpills;

/// The stack that a thread needs to run the most deeply nested statement that is accepted.
pub const STACK_SIZE: usize = 64 << 20;

pub fn session_state(options: &LakeOptions) -> Result<SessionState> {
    let threads = options
        .threads
        .unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from))
        .max(1);
    let limit = options.memory_limit.unwrap_or_else(memory::default_limit);
    let runtime = RuntimeEnvBuilder::new()
        .with_memory_pool(Arc::new(TieredPool::new(limit, threads)))
        // DataFusion's listings never expire, and would hide another program's files.
        .with_object_list_cache_limit(0)
        .with_metadata_cache_limit(limit / 16)
        .with_disk_manager_builder(
            DiskManagerBuilder::default().with_temp_file_factory(Arc::new(NamelessSpills)),
        )
        .build_arc()?;

    let mut config = SessionConfig::new()
        .with_target_partitions(threads)
        .with_create_default_catalog_and_schema(false);
    let execution = &mut config.options_mut().execution;
    execution.time_zone = Some("UTC".to_owned());
    execution.spill_compression = SpillCompression::Lz4Frame;
    execution.sort_spill_reservation_bytes =
        execution.sort_spill_reservation_bytes.min(limit / (16 * threads));
    // Otherwise a round-robin goes under even the smallest index lookup.
    execution.use_row_number_estimates_to_optimize_partitioning = true;
    // Rewrites can prove a value not NULL in one plan and not the other, which changes no answer.
    execution.skip_physical_aggregate_schema_check = true;

    // A union that is turned into an interleaving fails if a later rule repartitions a branch.
    config.options_mut().optimizer.prefer_existing_union = true;

    let builder = SessionStateBuilder::new()
        .with_config(config)
        .with_runtime_env(runtime)
        .with_default_features();
    let mut state = cured(builder)?;
    for function in functions::scalar_functions(limit) {
        state.register_udf(function)?;
    }
    for function in functions::aggregate_functions() {
        state.register_udaf(function)?;
    }
    Ok(state)
}
