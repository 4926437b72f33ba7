//! What a scan of a source gives.

use mrcube_base::Result;
use mrcube_storage::array::Array;
use mrcube_storage::format::Cube;
use mrcube_storage::series::Series;
use mrcube_time::Time;

/// One time of one record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Slice {
    pub time: Time,
    pub record: usize,
}

/// Some snapshots that a scan has found. It may put off fetching them until they are read.
pub trait Batch {
    /// The first time and the last.
    fn ends(&self) -> [Time; 2];

    /// Gives its data to `take`.
    fn read<T: Send>(&self, take: impl FnOnce(Data) -> Result<T> + Send) -> Result<T>;

    /// The same, if no snapshots are needed but so many from some time on. They must be in order of time.
    fn read_from<T: Send>(&self, _first: Time, _most: usize, take: impl FnOnce(Data) -> Result<T> + Send) -> Result<T> {
        self.read(take)
    }

    /// Whether it can be [read together](Self::read_together) with others.
    fn joins_others(&self) -> bool {
        false
    }

    /// The same as `read_from` for several batches of arrays at once: `take` is given the slices and the arrays of each.
    fn read_together<T: Send>(
        _batches: &[&Self],
        _first: Time,
        _most: usize,
        take: impl FnOnce(&[(&[Slice], &[Array])]) -> Result<T> + Send,
    ) -> Result<T> {
        take(&[])
    }
}

#[expect(clippy::large_enum_variant, reason = "it is only ever passed, and never kept")]
pub enum Data<'a> {
    /// Arrays that differ only in their numbers, in the order of their slices.
    Arrays(&'a [Slice], &'a [Array<'a>]),
    Cube(Slice, Cube<'a>),
    /// With the number of its record.
    Series(usize, Series<'a>),
    /// Only if the request [allows it](crate::Request::allows_pushdown): the figures of each slice in turn.
    Figures(&'a [Slice], &'a [f64]),
}
