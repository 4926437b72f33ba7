#![no_main]

#[allow(dead_code)]
#[path = "../../tests/suite/archives/memory.rs"]
mod memory;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    memory::levels(bytes);
});
