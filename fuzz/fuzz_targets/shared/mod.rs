//! Reads bytes as the commands would read a file of them.

use callbook_source::{Choices, Lister, Opened, Piece, first_piece, sniff};

/// The text of every file that is read, if a folder has these files.
pub fn read_folder(files: &[&[u8]]) -> Vec<Vec<u8>> {
    let folder = tempfile::tempdir().expect("a folder can be made");
    for (number, bytes) in files.iter().enumerate() {
        std::fs::write(folder.path().join(number.to_string()), bytes).expect("it can be written");
    }
    let listing = Lister::new(Choices::default()).list(&[folder.path().to_owned()], &|_| {});
    let mut texts = Vec::new();
    let mut buffer = Vec::new();
    for input in &listing.inputs {
        let Ok(Opened { mut blocks, .. }) = Opened::of(input) else { continue };
        let cut = blocks.read(&mut buffer);
        let mut rest = &buffer[..cut.length];
        if sniff(input, rest, cut.is_last).is_ok() && cut.error.is_none() {
            texts.push(rest.to_vec());
        }
        while let Some(piece) = first_piece(rest) {
            let length = match piece {
                Piece::Gap(length) => length,
                Piece::Item(item) => item.length,
            };
            assert!(length > 0);
            rest = &rest[length..];
        }
    }
    texts
}
