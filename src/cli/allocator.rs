//! The system's allocator, kept away from `posix_memalign`.
//!
//! In glibc that call trims each block, so a freed block is too short for the next request of the
//! same size. A gzip decoder for each of thousands of files then grows the heap. The library hands
//! those pages back, which keeps its budget, but `ulimit -d` would still count them.

use std::alloc::{GlobalAlloc, Layout, System};

/// What `malloc` aligns to anyway.
const PLAIN: usize = 16;

#[global_allocator]
static ALLOCATOR: Padded = Padded;

/// Serves a wider alignment from a longer plain block, with the gap noted just before the data.
struct Padded;

fn padded(layout: Layout) -> Option<Layout> {
    Layout::from_size_align(layout.size().checked_add(layout.align())?, PLAIN).ok()
}

// SAFETY: plain layouts go to `System` unchanged. For the others the gap is from `PLAIN` bytes to
// the alignment, so both the note and the data lie in the block, which is freed as it was made.
unsafe impl GlobalAlloc for Padded {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        unsafe {
            if layout.align() <= PLAIN {
                return System.alloc(layout);
            }
            let block = padded(layout).map_or(std::ptr::null_mut(), |whole| System.alloc(whole));
            if block.is_null() {
                return block;
            }
            let gap = layout.align() - block.addr() % layout.align();
            block.add(gap).cast::<usize>().sub(1).write(gap);
            block.add(gap)
        }
    }

    unsafe fn dealloc(&self, data: *mut u8, layout: Layout) {
        unsafe {
            if layout.align() <= PLAIN {
                System.dealloc(data, layout);
            } else if let Some(whole) = padded(layout) {
                System.dealloc(data.sub(data.cast::<usize>().sub(1).read()), whole);
            }
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        unsafe {
            if layout.align() <= PLAIN {
                return System.alloc_zeroed(layout);
            }
            let data = self.alloc(layout);
            if !data.is_null() {
                data.write_bytes(0, layout.size());
            }
            data
        }
    }

    unsafe fn realloc(&self, data: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        unsafe {
            if layout.align() <= PLAIN {
                return System.realloc(data, layout, size);
            }
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(data, layout.size().min(size));
                self.dealloc(data, layout);
            }
            moved
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn wide_alignment_and_contents_survive_growth() {
        #[repr(align(256))]
        struct Wide(usize);
        let mut all = Vec::new();
        for number in 0..1000 {
            all.push(Wide(number));
            assert_eq!(all.as_ptr().addr() % 256, 0);
        }
        assert!(all.iter().map(|wide| wide.0).eq(0..1000));
    }
}
