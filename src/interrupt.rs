//! Stops work that computes for long without ever waiting.
//!
//! Dropping a future stops it only where it waits. A join whose pairs all fail its condition, or
//! the optimizer on a huge plan, may not wait for hours. So such loops call [`checkpoint`], which
//! is nearly free, and a few times a second asks whether to go on:
//!
//! - On a statement's own thread it asks the [`Supervisor`], who knows of cancels and timeouts.
//! - In a task that DataFusion spawned, it asks whether the rows are still in [`Demand`]. It also
//!   hands the thread's other tasks to a new thread, so that no other query waits for this one.
//!
//! Every checkpoint also stops a statement that is [to blame](Account) for a want of memory.

use std::any::Any;
use std::cell::RefCell;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use datafusion::common::runtime::{JoinSetTracer, set_join_set_tracer};
use futures::FutureExt;
use futures::future::{BoxFuture, poll_fn};
use tokio::runtime::{Handle, RuntimeFlavor};

use crate::error::{ErrorKind, Result};
use crate::heap::{self, Account};

/// How long work runs before it is asked, and between two questions.
const PERIOD: Duration = Duration::from_millis(200);
/// How long a new thread is given to take over the other tasks. If it is late, we try again.
const HANDOVER: Duration = Duration::from_micros(500);
/// So many steps of a few nanoseconds each make the cost of a checkpoint negligible.
const STEPS_BETWEEN_CHECKPOINTS: usize = 1 << 14;

/// Knows whether a statement may go on.
pub trait Supervisor: Send + Sync {
    /// Fails with the reason to stop.
    fn check(&self) -> Result<()>;
}

/// Held by whoever wants a statement's rows. Its tasks stop when the last clone is dropped.
#[derive(Debug, Clone, Default)]
pub struct Demand {
    wanted: Arc<()>,
    /// Each of its tasks holds this until it has ended.
    pub account: Arc<Account>,
}

/// What work knows of the demand that it serves.
#[derive(Clone)]
struct Served {
    wanted: Weak<()>,
    account: Arc<Account>,
}

/// What a checkpoint knows of the work that its thread is doing.
struct Scope {
    demand: Served,
    supervisor: Option<Arc<dyn Supervisor>>,
    /// Whether the thread is one that all queries share.
    is_task: bool,
    next_question: Instant,
}

thread_local! {
    static SCOPE: RefCell<Option<Scope>> = const { RefCell::new(None) };
}

impl Scope {
    fn of_task(demand: Served) -> Self {
        Self { demand, supervisor: None, is_task: true, next_question: Instant::now() + PERIOD }
    }

    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        /// Puts the scope around this one back, also after a panic.
        struct Outer(Option<Scope>);
        impl Drop for Outer {
            fn drop(&mut self) {
                settle();
                heap::promise(0);
                SCOPE.set(self.0.take());
            }
        }
        settle();
        let _outer = Outer(SCOPE.replace(Some(self)));
        work()
    }
}

impl Demand {
    /// Runs `work`, and any task that it spawns, for this demand. With no `supervisor`, that of the
    /// work around it stays.
    pub fn serve<T>(&self, supervisor: Option<Arc<dyn Supervisor>>, work: impl FnOnce() -> T) -> T {
        let scope = SCOPE.with_borrow(|outer| Scope {
            demand: Served { wanted: Arc::downgrade(&self.wanted), account: self.account.clone() },
            supervisor: supervisor.or_else(|| outer.as_ref()?.supervisor.clone()),
            is_task: outer.as_ref().is_some_and(|outer| outer.is_task),
            next_question: Instant::now() + PERIOD,
        });
        scope.run(work)
    }
}

/// Runs `work` with checkpoints that fail once `limit` has passed.
pub fn with_time_limit<T>(limit: Duration, work: impl FnOnce() -> T) -> T {
    struct Deadline(Instant);
    impl Supervisor for Deadline {
        fn check(&self) -> Result<()> {
            match Instant::now() < self.0 {
                true => Ok(()),
                false => Err(ErrorKind::QueryCanceled.error("the time for this step has run out")),
            }
        }
    }
    Demand::default().serve(Some(Arc::new(Deadline(Instant::now() + limit))), work)
}

/// Runs `visit` on the account of the statement in hand, if there is one.
fn with_account<T>(visit: impl FnOnce(&Account) -> T) -> Option<T> {
    SCOPE.with_borrow(|scope| Some(visit(&scope.as_ref()?.demand.account)))
}

/// Charges the statement in hand with what this thread has taken since the last call.
fn settle() {
    let growth = heap::take_growth();
    with_account(|account| account.charge(growth));
}

/// Notes that the statement in hand would need less memory with smaller batches.
pub fn note_wide_rows() {
    with_account(Account::note_wide_rows);
}

/// Fails unless there is room for so many bytes, which this thread is about to take.
pub fn make_room(bytes: usize, purpose: &str) -> Result<()> {
    heap::ask(bytes, purpose)?;
    with_account(|_| heap::promise(bytes));
    Ok(())
}

/// Fails if the work in hand should stop, and after a cancel from then on every time. It reads the
/// clock, so a tight loop should call it once in many rounds.
pub fn checkpoint() -> Result<()> {
    settle();
    with_account(Account::check).transpose()?;

    let due = SCOPE.with_borrow(|scope| {
        let scope = scope.as_ref().filter(|scope| scope.next_question <= Instant::now())?;
        Some((scope.demand.wanted.strong_count() > 0, scope.supervisor.clone(), scope.is_task))
    });
    let Some((is_wanted, supervisor, is_task)) = due else { return Ok(()) };

    if !is_wanted {
        return Err(ErrorKind::QueryCanceled.error("the statement has ended"));
    }
    if let Some(supervisor) = supervisor {
        supervisor.check()?;
    }
    let has_peers = |runtime: Handle| runtime.runtime_flavor() == RuntimeFlavor::MultiThread;
    if is_task && Handle::try_current().is_ok_and(has_peers) {
        tokio::task::block_in_place(|| std::thread::sleep(HANDOVER));
    }

    SCOPE.with_borrow_mut(|scope| {
        if let Some(scope) = scope {
            scope.next_question = Instant::now() + PERIOD;
        }
    });
    Ok(())
}

/// Counts the steps of a tight loop, and passes a checkpoint once in many.
#[derive(Default)]
pub struct Steps(usize);

impl Steps {
    #[inline]
    pub fn take(&mut self, count: usize) -> Result<()> {
        self.0 += count;
        if self.0 < STEPS_BETWEEN_CHECKPOINTS {
            return Ok(());
        }
        self.0 = 0;
        checkpoint()
    }
}

/// Has each task that DataFusion spawns serve the demand of the work that spawned it.
///
/// The hook is one for the process. A program that has set its own keeps it.
pub fn follow_tasks() {
    let _ = set_join_set_tracer(&Follower);
}

/// The hook.
struct Follower;

type Output = Box<dyn Any + Send>;

fn current_demand() -> Option<Served> {
    SCOPE.with_borrow(|scope| Some(scope.as_ref()?.demand.clone()))
}

impl JoinSetTracer for Follower {
    fn trace_future(&self, mut task: BoxFuture<'static, Output>) -> BoxFuture<'static, Output> {
        let Some(demand) = current_demand() else { return task };
        poll_fn(move |cx| Scope::of_task(demand.clone()).run(|| task.poll_unpin(cx))).boxed()
    }

    fn trace_block(
        &self,
        work: Box<dyn FnOnce() -> Output + Send>,
    ) -> Box<dyn FnOnce() -> Output + Send> {
        let Some(demand) = current_demand() else { return work };
        Box::new(move || Scope { is_task: false, ..Scope::of_task(demand) }.run(work))
    }
}

#[cfg(test)]
mod tests {
    use datafusion::common::runtime::SpawnedTask;

    use super::*;

    fn spin() -> Result<()> {
        loop {
            checkpoint()?;
        }
    }

    #[test]
    fn a_loop_ends_at_its_time_limit_and_the_limit_with_it() {
        let errors = with_time_limit(Duration::ZERO, || [spin(), checkpoint()]);
        assert!(errors.iter().all(Result::is_err));
        assert!(checkpoint().is_ok());
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 1)]
    async fn a_task_that_never_waits_lets_others_run_and_ends_with_its_demand() {
        follow_tasks();
        let demand = Demand::default();
        let (started, has_started) = tokio::sync::oneshot::channel();
        let work = async move {
            started.send(()).ok();
            spin()
        };
        let task = demand.serve(None, || SpawnedTask::spawn(work));
        assert!(has_started.await.is_ok());

        assert!(tokio::spawn(async {}).await.is_ok());
        drop(demand);
        assert!(task.await.is_ok_and(|ended| ended.is_err()));
    }
}
