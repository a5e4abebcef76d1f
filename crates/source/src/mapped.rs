//! A look at a plain file's bytes where the kernel holds them, to rule a block out without copying it.
//!
//! A mapped file can be cut short, or its disk can fail, and then a touch of it raises SIGBUS. So:
//!
//! - No record and no problem ever comes from a mapping. What is not ruled out is read as ever.
//! - The handler turns the window that faulted into zeros, and the look runs on to its end.
//! - A look counts only if the block still ends in a line break afterwards, which zeros do not.
//!   The ordinary read that follows meets the cause, and reports it.

#![expect(unsafe_code, reason = "it halves the processor time of searching a large file")]

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::fs::File;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{Ordering::SeqCst, fence};
use std::{mem, ptr};

use memmap2::{MmapOptions, MmapRaw};

/// A huge page, which the kernel can map in one step.
const ALIGNMENT: u64 = 2 << 20;
/// Mapped pages count as resident, so a file is mapped a part at a time. Each unmapping stops the
/// other cores, so the parts are large.
const WINDOW_BYTES: u64 = 32 << 20;

thread_local! {
    /// The window that this thread is looking into.
    static LOOKING_AT: Cell<Addresses> = const { Cell::new(Addresses::NONE) };
}

#[derive(Clone, Copy)]
struct Addresses {
    start: usize,
    length: usize,
}

impl Addresses {
    const NONE: Self = Self { start: 0, length: 0 };

    fn contain(self, address: usize) -> bool {
        address >= self.start && address - self.start < self.length
    }
}

/// The handler from before ours, or `None` if ours cannot be used.
static EARLIER_HANDLER: OnceLock<Option<libc::sigaction>> = OnceLock::new();

/// A part of a file. It may reach past the file's end.
pub struct Window {
    map: MmapRaw,
    offset: u64,
}

impl Window {
    /// Maps `block` and what follows it. Where that cannot be done, the file is simply read.
    pub fn map(file: &File, block: &Range<u64>) -> Option<Self> {
        EARLIER_HANDLER.get_or_init(install_handler).as_ref()?;
        let offset = block.start - block.start % ALIGNMENT;
        let length = WINDOW_BYTES as usize;
        let map = MmapOptions::new().offset(offset).len(length).map_raw_read_only(file).ok()?;
        Some(Self { map, offset })
    }

    /// Whether all of the block is inside the window.
    pub fn holds(&self, block: &Range<u64>) -> bool {
        self.offset <= block.start && block.end - self.offset <= self.map.len() as u64
    }

    /// What `judge` makes of a block of whole lines, unless the file failed meanwhile. The bytes can
    /// change under `judge`, so it must only compare and count them.
    pub fn look<T>(&self, block: &Range<u64>, judge: impl FnOnce(&[u8]) -> Option<T>) -> Option<T> {
        if block.is_empty() || !self.holds(block) {
            return None;
        }
        let start = self.map.as_ptr().wrapping_add((block.start - self.offset) as usize);
        let length = (block.end - block.start) as usize;
        LOOKING_AT.set(Addresses { start: self.map.as_ptr().addr(), length: self.map.len() });
        // The fences keep the reads between the two settings of `LOOKING_AT`, and in their order.
        fence(SeqCst);
        // SAFETY: the bytes are inside the mapping, which outlives the slice, and the handler makes
        // every page of it readable. Another process can change them, which Rust does not expect of
        // a slice; `judge` only compares and counts, so that can change nothing but its answer.
        let verdict = judge(unsafe { std::slice::from_raw_parts(start, length) });
        fence(SeqCst);
        // SAFETY: the last of the same bytes.
        let last_byte = unsafe { start.add(length - 1).read_volatile() };
        fence(SeqCst);
        LOOKING_AT.set(Addresses::NONE);
        if last_byte == b'\n' { verdict } else { None }
    }
}

fn install_handler() -> Option<libc::sigaction> {
    // SAFETY: zeros are a valid value of these C structs, every pointer is to a live one, and the
    // handler has the signature that SA_SIGINFO asks for.
    unsafe {
        // A process that was started with the signal blocked dies of a fault, handler or not.
        let mut blocked: libc::sigset_t = mem::zeroed();
        if libc::pthread_sigmask(libc::SIG_BLOCK, ptr::null(), &mut blocked) != 0
            || libc::sigismember(&blocked, libc::SIGBUS) != 0
        {
            return None;
        }
        let mut ours: libc::sigaction = mem::zeroed();
        ours.sa_sigaction = on_bus_error as *const () as usize;
        ours.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        let mut earlier: libc::sigaction = mem::zeroed();
        if libc::sigaction(libc::SIGBUS, &ours, &mut earlier) != 0 {
            return None;
        }
        Some(earlier)
    }
}

extern "C" fn on_bus_error(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    let window = LOOKING_AT.get();
    // SAFETY: the kernel passes a valid `info`. The range that is replaced is a window that this
    // thread has borrowed, and only `look` reads it. Each call is a bare system call that takes no
    // lock of this process.
    unsafe {
        let is_fault = (*info).si_code > 0;
        let is_ours = is_fault && window.contain((*info).si_addr().addr());
        let zeros = libc::MAP_FIXED | libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        let at = ptr::without_provenance_mut(window.start);
        if is_ours
            && libc::mmap(at, window.length, libc::PROT_READ, zeros, -1, 0) != libc::MAP_FAILED
        {
            return;
        }
        // The earlier handler gets it: a fault comes again by itself, and a sent signal is resent.
        let earlier = EARLIER_HANDLER.get().copied().flatten().unwrap_or(mem::zeroed());
        libc::sigaction(signal, &earlier, ptr::null_mut());
        if !is_fault {
            libc::raise(signal);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::os::unix::fs::FileExt;

    use super::*;

    const BLOCK: Range<u64> = 3 << 20..(3 << 20) + 40_000;

    fn mapped() -> (File, Window) {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(&b"1234567\n".repeat(1 << 19)).unwrap();
        let window = Window::map(&file, &BLOCK).unwrap();
        (file, window)
    }

    fn count_lines(bytes: &[u8]) -> Option<usize> {
        Some(bytecount::count(bytes, b'\n'))
    }

    #[test]
    fn a_look_sees_its_block_and_nothing_outside_the_window() {
        let (_file, window) = mapped();
        assert_eq!(window.look(&BLOCK, count_lines), Some(5000));
        for outside in [0..8, BLOCK.start..BLOCK.start, BLOCK.start..BLOCK.start + 2 * WINDOW_BYTES]
        {
            assert_eq!(window.look(&outside, count_lines), None);
        }
    }

    #[test]
    fn a_file_that_is_cut_short_during_a_look_gives_no_verdict() {
        // Within the last page there is no signal, only zeros.
        for length in [0, BLOCK.start + 9001, BLOCK.end - 1] {
            let (file, window) = mapped();
            let cut_and_count = |bytes: &[u8]| {
                file.set_len(length).unwrap();
                count_lines(bytes)
            };
            assert_eq!(window.look(&BLOCK, cut_and_count), None);
            assert_eq!(window.look(&BLOCK, count_lines), None);
        }
    }

    #[test]
    fn a_fault_in_one_thread_spoils_the_look_of_another_even_if_the_file_grows_back() {
        let (file, window) = mapped();
        let meanwhile = |bytes: &[u8]| {
            file.set_len(0).unwrap();
            std::thread::scope(|scope| {
                scope.spawn(|| assert_eq!(window.look(&BLOCK, count_lines), None));
            });
            file.write_all_at(b"\n", BLOCK.end - 1).unwrap();
            count_lines(bytes)
        };
        assert_eq!(window.look(&BLOCK, meanwhile), None);
    }
}
