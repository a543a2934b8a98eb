//! Any bytes as the body of `/jobs`.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| bgmp::fuzz::request(bytes.into()));
