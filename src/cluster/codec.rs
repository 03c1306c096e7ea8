//! Our operators as bytes: a line of JSON, and after it a leaf's cargo. Expressions are in
//! DataFusion's own encoding.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::{
    JoinSide, JoinType, Result, internal_datafusion_err, internal_err, not_impl_err,
};
use datafusion::execution::TaskContext;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::joins::utils::{ColumnIndex, JoinFilter};
use datafusion_proto::physical_plan::{
    PhysicalExtensionCodec, PhysicalPlanDecodeContext, PhysicalProtoConverterExtension,
};
use datafusion_proto::protobuf::PhysicalExprNode;
use parking_lot::Mutex;
use prost::Message;
use serde::{Deserialize, Serialize};

use super::shipped::{Heading, Order, ShippedExec};
use super::step::{Step, StepExec};
use super::{Plan, WorkerState, from_json, partitions, to_json};
use crate::cures::{BarrierExec, Stops, with_checked_joins};
use crate::exec::{
    BucketUnionExec, KeyCollectExec, KeySet, MergeJoin, MergeJoinExec, PickedScanExec,
};
use crate::source::ScanExpressions;

type Encoded = Vec<u8>;
/// A side, and a position in it.
type Origin = (Option<bool>, usize);
/// The address of a set of keys on the server, by which its collector and its scans find each other
/// again.
type KeySetId = usize;

#[derive(Serialize, Deserialize)]
enum Node {
    Shipped {
        heading: Heading,
        over: SchemaRef,
        expressions: Vec<Encoded>,
        probes: Vec<KeySetId>,
    },
    Step {
        step: Step,
        schema: SchemaRef,
        partitions: usize,
    },
    BucketUnion {
        schema: SchemaRef,
        order: Order,
        partitions: usize,
    },
    KeyCollect {
        keys: Vec<(Encoded, KeySetId)>,
    },
    Barrier {
        stops: Stops,
    },
    Picked {
        details: String,
    },
    MergeJoin {
        join_type: String,
        on: Vec<(Encoded, Encoded)>,
        filter: Option<(Encoded, Vec<Origin>, SchemaRef)>,
        columns: Vec<Origin>,
        schema: SchemaRef,
        estimated_rows: usize,
    },
}

/// One decodes the plan of one task.
#[derive(Debug, Default)]
pub struct Codec {
    key_sets: Mutex<HashMap<KeySetId, Arc<KeySet>>>,
}

fn origins(columns: &[ColumnIndex]) -> Vec<Origin> {
    let is_left = |side| (side != JoinSide::None).then_some(side == JoinSide::Left);
    columns.iter().map(|column| (is_left(column.side), column.index)).collect()
}

fn column_indices(origins: Vec<Origin>) -> Vec<ColumnIndex> {
    let side = |is_left: Option<bool>| {
        is_left.map_or(JoinSide::None, |left| if left { JoinSide::Left } else { JoinSide::Right })
    };
    origins.into_iter().map(|(is_left, index)| ColumnIndex { index, side: side(is_left) }).collect()
}

impl PhysicalExtensionCodec for Codec {
    fn try_encode(
        &self,
        plan: Plan,
        bytes: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let encode = |expr: &Arc<dyn PhysicalExpr>| {
            converter.physical_expr_to_proto(expr, self).map(|node| node.encode_to_vec())
        };
        let id = |set: &Arc<KeySet>| Arc::as_ptr(set).addr();
        let mut cargo: &[u8] = &[];
        let node = if let Some(leaf) = plan.downcast_ref::<ShippedExec>() {
            cargo = &leaf.cargo;
            Node::Shipped {
                heading: leaf.heading.clone(),
                over: leaf.expressions.over.clone(),
                expressions: leaf.expressions.all.iter().map(encode).collect::<Result<_>>()?,
                probes: leaf.probes.iter().map(id).collect(),
            }
        } else if let Some(exec) = plan.downcast_ref::<StepExec>() {
            Node::Step {
                step: exec.step.clone(),
                schema: plan.schema(),
                partitions: partitions(&plan),
            }
        } else if let Some(union) = plan.downcast_ref::<BucketUnionExec>() {
            Node::BucketUnion {
                schema: plan.schema(),
                order: Order::of(&union.order),
                partitions: partitions(&plan),
            }
        } else if let Some(collector) = plan.downcast_ref::<KeyCollectExec>() {
            Node::KeyCollect {
                keys: collector
                    .keys
                    .iter()
                    .map(|(key, set)| Ok((encode(key)?, id(set))))
                    .collect::<Result<_>>()?,
            }
        } else if let Some(barrier) = plan.downcast_ref::<BarrierExec>() {
            Node::Barrier { stops: barrier.stops }
        } else if let Some(picked) = plan.downcast_ref::<PickedScanExec>() {
            Node::Picked { details: picked.details.clone() }
        } else if let Some(exec) = plan.downcast_ref::<MergeJoinExec>() {
            let MergeJoin { join_type, on, filter, columns, schema, splits: _, estimated_rows } =
                MergeJoin::clone(&exec.join);
            let filter = filter.map(|filter| {
                encode(filter.expression())
                    .map(|expr| (expr, origins(filter.column_indices()), filter.schema().clone()))
            });
            Node::MergeJoin {
                join_type: join_type.to_string(),
                on: on
                    .iter()
                    .map(|(left, right)| Ok((encode(left)?, encode(right)?)))
                    .collect::<Result<_>>()?,
                filter: filter.transpose()?,
                columns: origins(&columns),
                schema,
                estimated_rows,
            }
        } else {
            return not_impl_err!("{} has no encoding", plan.name());
        };
        bytes.extend_from_slice(to_json(&node)?.as_bytes());
        bytes.push(b'\n');
        bytes.extend_from_slice(cargo);
        Ok(())
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Plan],
        context: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Plan> {
        let is_on_worker = WorkerState::of(context).is_ok();
        let context = PhysicalPlanDecodeContext::new(context, self);
        let decode = |bytes: &Encoded, over: &Schema| {
            let node = PhysicalExprNode::decode(bytes.as_slice())
                .map_err(|error| internal_datafusion_err!("{error}"))?;
            converter.proto_to_physical_expr(&node, over, &context)
        };
        let key_set = |id: KeySetId| self.key_sets.lock().entry(id).or_default().clone();
        let (line, cargo) = bytes.split_at(memchr::memchr(b'\n', bytes).unwrap_or(0));
        Ok(match (from_json(line)?, inputs) {
            (Node::Shipped { heading, over, expressions, probes }, []) => {
                let all =
                    expressions.iter().map(|expr| decode(expr, &over)).collect::<Result<_>>()?;
                let expressions = ScanExpressions { over, all };
                let probes = probes.into_iter().map(key_set).collect();
                Arc::new(ShippedExec::new(
                    heading,
                    Bytes::copy_from_slice(cargo),
                    Some(expressions),
                    probes,
                )?)
            }
            (Node::Step { step, schema, partitions }, [input]) => {
                let input = match step {
                    Step::Share { .. } if is_on_worker => with_checked_joins(input.clone())?,
                    _ => input.clone(),
                };
                step.over(input, schema, partitions)
            }
            (Node::BucketUnion { schema, order, partitions }, _) => Arc::new(BucketUnionExec::new(
                inputs.to_vec(),
                schema,
                order.key_order(),
                partitions,
            )?),
            (Node::KeyCollect { keys }, [input]) => {
                let keys =
                    keys.iter().map(|(key, id)| Ok((decode(key, &input.schema())?, key_set(*id))));
                Arc::new(KeyCollectExec {
                    input: input.clone(),
                    keys: keys.collect::<Result<_>>()?,
                })
            }
            (Node::Barrier { stops }, [input]) => BarrierExec::over(input.clone(), stops),
            (Node::Picked { details }, [input]) => Arc::new(PickedScanExec {
                input: input.clone(),
                name: "PickedScanExec",
                details,
                index_bytes: 0,
            }),
            (
                Node::MergeJoin { join_type, on, filter, columns, schema, estimated_rows },
                [left, right],
            ) => {
                let on = on.iter().map(|(one, other)| {
                    Ok((decode(one, &left.schema())?, decode(other, &right.schema())?))
                });
                let filter = filter.map(|(expr, columns, over)| {
                    decode(&expr, &over)
                        .map(|expr| JoinFilter::new(expr, column_indices(columns), over))
                });
                let join = MergeJoin {
                    join_type: join_type.parse::<JoinType>()?,
                    on: on.collect::<Result<_>>()?,
                    filter: filter.transpose()?,
                    columns: column_indices(columns),
                    schema,
                    splits: Vec::new(),
                    estimated_rows,
                };
                Arc::new(MergeJoinExec::new(left.clone(), right.clone(), join)?)
            }
            _ => return internal_err!("an operator arrived with the wrong number of inputs"),
        })
    }
}
