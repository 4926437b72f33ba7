//! Finds the station of a row of readings by its coordinates as they are stored, and only if it must by its name.

use std::collections::HashMap;

#[derive(Clone, Default)]
pub(super) struct Directory(HashMap<[Option<u64>; 2], Names>);

/// In order, each with the number of its station, unless it has no place.
type Names = Vec<(String, Option<usize>)>;

impl Directory {
    /// SQL has only one zero, and one NaN.
    fn key(coordinates: [Option<f64>; 2]) -> [Option<u64>; 2] {
        coordinates.map(|number| number.filter(|number| !number.is_nan()).map(|number| (number + 0.0).to_bits()))
    }

    pub fn insert(&mut self, coordinates: [Option<f64>; 2], name: String, station: Option<usize>) {
        let names = self.0.entry(Self::key(coordinates)).or_default();
        if let Err(place) = names.binary_search_by(|(other, _)| other.cmp(&name)) {
            names.insert(place, (name, station));
        }
    }

    pub fn find(&self, coordinates: [Option<f64>; 2], name: impl FnOnce() -> String) -> Option<usize> {
        match &self.0.get(&Self::key(coordinates))?[..] {
            [(_, only)] => *only,
            names => {
                let name = name();
                names[names.binary_search_by(|(other, _)| other.cmp(&name)).ok()?].1
            }
        }
    }

    /// `numbers` has the new one of each station.
    pub fn renumber(&mut self, numbers: &[usize]) {
        self.0.values_mut().flatten().for_each(|(_, station)| *station = station.map(|old| numbers[old]));
    }
}
