//! Finds the part that each column plays in a table of readings, which has a row for each time and station.

use mrcube_core::space::WGS84;
use mrcube_core::stations::roles::{
    self, QUANTITY_NAMES, STATION_NAMES, TIME_NAMES, UNIT_NAMES, USUAL_VARIABLE, key_of,
};

use super::crs::schema_of_postgis;
use super::relations::{Column, Relation, listed};
use crate::pg::query::{Session, quoted};

const NUMBERS: [&str; 6] = ["int2", "int4", "int8", "float4", "float8", "numeric"];

/// An expression of the type `float8`.
#[derive(Clone)]
pub(super) struct Number {
    pub sql: String,
    is_float4: bool,
}

impl Number {
    pub fn of(column: &Column) -> Self {
        let sql = format!("{}::pg_catalog.float8", quoted(&column.name));
        Self { sql, is_float4: column.base_type == "float4" }
    }

    /// The `float4` 9.2 is meant as 9.2, which is what a CSV file of the table has.
    pub fn as_written(&self, value: f64) -> f64 {
        if self.is_float4 { format!("{:e}", value as f32).parse().unwrap_or(value) } else { value }
    }
}

pub(super) struct Roles<'r> {
    pub time: Option<&'r Column>,
    /// Those that may name the stations, the likeliest first.
    pub stations: Vec<&'r Column>,
    /// Both are NULL for a geometry that is no point.
    pub coordinates: [Number; 2],
    /// An expression for their SRID.
    pub srid: String,
    /// Those that say what each row is a reading of, and in which unit.
    pub quantities: Vec<&'r Column>,
    pub units: Vec<&'r Column>,
    pub variables: Vec<&'r Column>,
}

fn named<'r>(columns: &[&'r Column], names: &[&str]) -> Vec<&'r Column> {
    let called = |&name| columns.iter().copied().filter(move |column| key_of(&column.name) == name);
    names.iter().flat_map(called).collect()
}

fn of_types<'r>(columns: &[&'r Column], types: &[&str]) -> Vec<&'r Column> {
    columns.iter().copied().filter(|column| types.contains(&&*column.base_type)).collect()
}

/// The columns `lon` and `lat`, or else `x` and `y`, with the SRID that they mean.
pub(super) fn coordinates_among<'r>(columns: &[&'r Column]) -> Option<([&'r Column; 2], i32)> {
    let numbers = of_types(columns, &NUMBERS);
    let (pair, are_degrees) = roles::coordinates_among(&Vec::from_iter(numbers.iter().map(|column| &column.name)))?;
    Some((pair.map(|place| numbers[place]), if are_degrees { WGS84 } else { 0 }))
}

/// The coordinates and their SRID. They come from a point of PostGIS, or else from `lon` and `lat`, or else from any
/// other point, or else from `x` and `y`.
fn place_among(session: &Session, columns: &[&Column]) -> Result<([Number; 2], String), String> {
    let number = |sql| Number { sql, is_float4: false };
    let (shapes, points) = (of_types(columns, &["geometry", "geography"]), of_types(columns, &["point"]));
    match (&shapes[..], &points[..], coordinates_among(columns)) {
        ([shape], ..) => {
            let postgis = schema_of_postgis(session).unwrap_or_default();
            let shape = format!("{}::{postgis}.geometry", quoted(&shape.name));
            let is_point = format!("{postgis}.geometrytype({shape}) OPERATOR(pg_catalog.=) ANY ('{{POINT,POINTM}}')");
            let along = |axis| number(format!("CASE WHEN {is_point} THEN {postgis}.st_{axis}({shape}) END"));
            Ok((["x", "y"].map(along), format!("{postgis}.st_srid({shape})")))
        }
        (_, _, Some((pair, srid @ WGS84))) | ([], [] | [_, _, ..], Some((pair, srid))) => {
            Ok((pair.map(Number::of), format!("{srid}::pg_catalog.int4")))
        }
        ([], [point], _) => {
            let along = |axis| number(format!("({}::pg_catalog.point)[{axis}]", quoted(&point.name)));
            Ok(([0, 1].map(along), "0::pg_catalog.int4".into()))
        }
        ([], [], _) => Err("must have one column of cubes or of series, but has 0; a table of readings needs the \
                               numbers lon and lat, or x and y, or a column of points"
            .into()),
        _ => Err(format!(
            "has several columns of places: {}; make a view that has only one of them",
            listed(shapes.iter().chain(&points).copied())
        )),
    }
}

fn time_among<'r>(columns: &[&'r Column]) -> Result<Option<&'r Column>, String> {
    let times = of_types(columns, &["timestamptz", "timestamp", "date"]);
    match (named(&times, TIME_NAMES).first(), &times[..], named(columns, TIME_NAMES).first()) {
        (Some(&time), ..) | (None, &[time], _) => Ok(Some(time)),
        (None, [], None) => Ok(None),
        (None, [], Some(other)) => Err(format!(
            "needs its times as a timestamptz, a timestamp or a date, but {} is none of those; make one in a view",
            other.name
        )),
        _ => Err("has several columns of times; call one of them ts, for example in a view".into()),
    }
}

impl<'r> Roles<'r> {
    /// A column of which a value `is_picked` is never the time or the readings. The error follows the table's name.
    pub fn of(session: &Session, relation: &'r Relation, is_picked: impl Fn(&Column) -> bool) -> Result<Self, String> {
        let all = Vec::from_iter(&relation.columns);
        let (coordinates, srid) = place_among(session, &all)?;
        let free = Vec::from_iter(all.iter().copied().filter(|&column| !is_picked(column)));
        let time = time_among(&free)?;
        let [stations, quantities, units] = [STATION_NAMES, QUANTITY_NAMES, UNIT_NAMES].map(|names| named(&all, names));
        let pairs = coordinates_among(&all).into_iter().flat_map(|(pair, _)| pair);
        let taken =
            Vec::from_iter(pairs.chain(stations.iter().chain(&quantities).copied()).map(|column| column.number));
        let mut variables = of_types(&free, &NUMBERS);
        variables.retain(|column| !taken.contains(&column.number));
        Ok(Self { time, stations, coordinates, srid, quantities, units, variables })
    }

    /// The one that is `wanted`, or else the only one, or else `value`. `spelt` shows how a column is named. The error
    /// follows the table's name.
    pub fn variable(&self, wanted: Option<&str>, spelt: impl Fn(&Column) -> String) -> Result<&'r Column, String> {
        let found = self.variables.iter().find(|column| column.name == wanted.unwrap_or(USUAL_VARIABLE));
        let all = listed(self.variables.iter().copied());
        match (found, wanted, &self.variables[..]) {
            (Some(&column), ..) | (None, None, &[column]) => Ok(column),
            (None, _, []) => Err("has no column of numbers to take as readings".into()),
            (None, Some(wanted), _) => Err(format!("has no column of readings {wanted}; it has {all}")),
            (None, None, [first, ..]) => Err(format!("has the readings {all}; name one, as in {}", spelt(first))),
        }
    }
}
