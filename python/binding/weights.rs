//! Weighted zones.

use std::sync::Arc;

use mrcube_core::Result;
use mrcube_core::query::Zones;
use pyo3::prelude::*;

use crate::call::run;
use crate::sources::Source;
use crate::space::Region;

type Regions = Vec<Option<Region>>;

/// See `Zones::with_weight_moved`. It gives the distinct lists of regions, and for each target the place of its own.
#[pyfunction]
pub(crate) fn move_weight(
    py: Python<'_>,
    formula: &str,
    sources: Vec<Vec<Py<PyAny>>>,
    are_tables: Vec<bool>,
    targets: Vec<usize>,
    regions: Vec<Option<Py<Region>>>,
    weights_are_coarser: bool,
) -> PyResult<(Vec<Regions>, Vec<Option<usize>>)> {
    run(py, || {
        let mut sources: Vec<Vec<_>> = sources
            .into_iter()
            .map(|own| own.into_iter().map(|object| Source::new(object, 0)).collect())
            .collect::<Result<_>>()?;
        let regions: Vec<_> = regions.iter().map(|region| Some(region.as_ref()?.get().0.clone())).collect();
        let sources = (&mut sources[..], |number: usize| are_tables[number]);
        let (mut distinct, mut places) = (Vec::new(), Vec::new());
        for moved in Zones::with_weight_moved(formula, sources, &targets, &regions, weights_are_coarser)? {
            places.push(moved.map(|moved| {
                distinct.iter().position(|other| Arc::ptr_eq(other, &moved)).unwrap_or_else(|| {
                    distinct.push(moved);
                    distinct.len() - 1
                })
            }));
        }
        let for_python = |moved: &Arc<[_]>| moved.iter().map(|region: &Option<_>| region.clone().map(Region)).collect();
        Ok((distinct.iter().map(for_python).collect(), places))
    })
}
