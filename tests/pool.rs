//! When rayon's global pool is touched. One test, in a process of its own, since there is one pool.

#![cfg(all(unix, feature = "rayon"))]
#![allow(unsafe_code)]

use halfcast::{Converter, f16};

#[test]
fn small_calls_leave_the_pool_alone_and_a_forked_child_does_not_wait_for_it() {
    let (src, mut dst) = (vec![1.0_f32; 8 << 20], vec![f16::ZERO; 8 << 20]);
    halfcast::convert(&src[..1 << 16], &mut dst[..1 << 16]).unwrap();
    Converter::new().parallel(false).convert(&src, &mut dst).unwrap();
    // This fails if anything has started the pool.
    rayon::ThreadPoolBuilder::new().num_threads(2).build_global().unwrap();
    halfcast::convert(&src, &mut dst).unwrap();

    dst.fill(f16::ZERO);
    let mut status = -1;
    // SAFETY: the child takes no lock and allocates nothing, and leaves by `_exit` or the alarm.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::alarm(60);
            let right = halfcast::convert(&src, &mut dst).is_ok()
                && dst.iter().all(|half| half.to_bits() == 0x3C00);
            libc::_exit(i32::from(!right));
        }
        assert_eq!(libc::waitpid(child, &mut status, 0), child);
    }
    assert_eq!(status, 0);
}
