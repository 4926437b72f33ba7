//! Prints the average over a zone for each snapshot. Usage: `mrcube-example CONNECTION ZONE`

use std::error::Error;

use postgres::{Client, NoTls};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [connection, zone] = &arguments[..] else { return Err("usage: mrcube-example CONNECTION ZONE".into()) };
    let mut client = Client::connect(connection, NoTls)?;
    // The driver knows text, and the server casts text to a region.
    for row in client.query("SELECT ts::text, region_avg(cube, $1::text) FROM snapshots ORDER BY ts", &[zone])? {
        let (ts, avg): (&str, Option<f64>) = (row.get(0), row.get(1));
        println!("{ts} {}", avg.map_or("no readings".into(), |avg| format!("{avg:.3}")));
    }
    Ok(())
}
