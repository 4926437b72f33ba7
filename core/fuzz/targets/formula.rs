#![no_main]

#[allow(dead_code)]
#[path = "../../tests/suite/exercise.rs"]
mod exercise;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    exercise::formula(bytes);
});
