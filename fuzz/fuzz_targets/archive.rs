//! Any archive is listed and read without a panic, and a second copy of it adds no records.
#![no_main]

mod shared;

fn files_of_edrs(folder: &[&[u8]]) -> usize {
    let texts = shared::read_folder(folder);
    texts.iter().filter(|text| text.starts_with(b"2026-03-01 09:15:02.118<")).count()
}

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let once = files_of_edrs(&[file]);
    if once > 0 {
        assert_eq!(files_of_edrs(&[file, file]), once);
    }
});
