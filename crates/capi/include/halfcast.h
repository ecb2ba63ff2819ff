/* halfcast: bit-exact bulk conversion between floating-point formats.
 * SPDX-License-Identifier: MIT OR Apache-2.0
 *
 * Any thread may call any function at any time. Buffers need no alignment, and may be NULL when
 * they are empty. A call that is refused has written nothing. */

#ifndef HALFCAST_H
#define HALFCAST_H

/* Made by cbindgen. To renew it: HALFCAST_WRITE_HEADER=1 cargo test -p halfcast-capi */

#include <stddef.h>
#include <stdint.h>

/* The default options: `halfcast_options options = HALFCAST_OPTIONS_INIT;` */
#define HALFCAST_OPTIONS_INIT \
  { sizeof(halfcast_options), HALFCAST_ROUNDING_NEAREST_EVEN, HALFCAST_OVERFLOW_STANDARD, \
    HALFCAST_NAN_QUIET, HALFCAST_ENDIAN_LITTLE, HALFCAST_ENDIAN_LITTLE, 1, NULL }

// How a call ended. Later releases may add more errors.
enum halfcast_status
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
  HALFCAST_OK = 0,
  HALFCAST_ERROR_NULL_POINTER = 1,
  HALFCAST_ERROR_UNKNOWN_ENUM = 2,
  HALFCAST_ERROR_SIZE_OVERFLOW = 3,
  HALFCAST_ERROR_OVERLAP = 4,
  HALFCAST_ERROR_WIDER_IN_PLACE = 5,
  HALFCAST_ERROR_PITCH_TOO_SMALL = 6,
  HALFCAST_ERROR_BUFFER_TOO_SMALL = 7,
  HALFCAST_ERROR_UNKNOWN_NAME = 8,
  HALFCAST_ERROR_BACKEND_UNAVAILABLE = 9,
  HALFCAST_ERROR_OPTIONS_SIZE = 10,
  HALFCAST_ERROR_INTERNAL = 11,
  HALFCAST_ERROR_RAGGED_BLOCK = 12,
  HALFCAST_ERROR_WRONG_SIZE = 13,
  HALFCAST_ERROR_UNSUPPORTED = 14,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum halfcast_status halfcast_status;
#else
typedef uint32_t halfcast_status;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// A floating-point format.
enum halfcast_format
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
  HALFCAST_FORMAT_F64 = 1,
  HALFCAST_FORMAT_F32 = 2,
  HALFCAST_FORMAT_F16 = 3,
  HALFCAST_FORMAT_BF16 = 4,
  HALFCAST_FORMAT_F8E5M2 = 5,
  HALFCAST_FORMAT_F8E4M3FN = 6,
  HALFCAST_FORMAT_F8E4M3FNUZ = 7,
  HALFCAST_FORMAT_F8E5M2FNUZ = 8,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum halfcast_format halfcast_format;
#else
typedef uint32_t halfcast_format;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// Where a value goes that lies between two of the target's.
enum halfcast_rounding
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
  HALFCAST_ROUNDING_NEAREST_EVEN = 0,
  HALFCAST_ROUNDING_TOWARD_ZERO = 1,
  HALFCAST_ROUNDING_UP = 2,
  HALFCAST_ROUNDING_DOWN = 3,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum halfcast_rounding halfcast_rounding;
#else
typedef uint32_t halfcast_rounding;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// What becomes of infinities, and of finite values that overflow. For a target that has no
// infinity, read NaN for "infinity".
enum halfcast_overflow
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
  // As IEEE 754: infinity, or the largest value where the rounding points toward zero.
  HALFCAST_OVERFLOW_STANDARD = 0,
  // Overflows and infinities become the largest value.
  HALFCAST_OVERFLOW_SATURATE = 1,
  // An overflow becomes the largest value, and so does an infinity if the target has none.
  HALFCAST_OVERFLOW_SATURATE_KEEP_INF = 2,
  // An overflow becomes infinity, whatever the rounding.
  HALFCAST_OVERFLOW_INFINITY = 3,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum halfcast_overflow halfcast_overflow;
#else
typedef uint32_t halfcast_overflow;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// What becomes of a NaN in the input.
enum halfcast_nan
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
  // The sign and the top payload bits are kept, and the quiet bit is set.
  HALFCAST_NAN_QUIET = 0,
  // The sign and the top payload bits are kept. If those are all zero, the lowest bit is set.
  HALFCAST_NAN_PRESERVE = 1,
  // It becomes +0.
  HALFCAST_NAN_ZERO = 2,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum halfcast_nan halfcast_nan;
#else
typedef uint32_t halfcast_nan;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// The order of the bytes of a value.
enum halfcast_endian
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
  HALFCAST_ENDIAN_LITTLE = 0,
  HALFCAST_ENDIAN_BIG = 1,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum halfcast_endian halfcast_endian;
#else
typedef uint32_t halfcast_endian;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// The channels of a texel.
enum halfcast_layout
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
  HALFCAST_LAYOUT_RGB = 1,
  HALFCAST_LAYOUT_RGBA = 2,
  // Unsigned floats of 11, 11 and 10 bits in a 32-bit word, red lowest.
  HALFCAST_LAYOUT_R11G11B10F = 3,
  // Three 9-bit mantissas, red lowest, and a shared exponent in a 32-bit word. Its
  // specification fixes the encoding, whatever the rules.
  HALFCAST_LAYOUT_RGB9E5 = 4,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum halfcast_layout halfcast_layout;
#else
typedef uint32_t halfcast_layout;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// Integers that stand for values from 0 to 1.
enum halfcast_integer_format
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
  // A byte n stands for n/255.
  HALFCAST_INTEGER_UNORM8 = 1,
  // A 16-bit n stands for n/65535.
  HALFCAST_INTEGER_UNORM16 = 2,
  // A byte n stands for the value of the sRGB curve at n/255.
  HALFCAST_INTEGER_SRGB8 = 3,
  // As SRGB8, but every fourth byte is an alpha of UNORM8.
  HALFCAST_INTEGER_SRGBA8 = 4,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum halfcast_integer_format halfcast_integer_format;
#else
typedef uint32_t halfcast_integer_format;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// A format of narrow codes and the scales that multiply them.
enum halfcast_scheme
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
  HALFCAST_SCHEME_FP8_TENSOR = 1,
  HALFCAST_SCHEME_FP8_ROW = 2,
  HALFCAST_SCHEME_FP8_BLOCK = 3,
  HALFCAST_SCHEME_MXFP8 = 4,
  HALFCAST_SCHEME_MXFP4 = 5,
  HALFCAST_SCHEME_NVFP4 = 6,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum halfcast_scheme halfcast_scheme;
#else
typedef uint32_t halfcast_scheme;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// How scales are chosen.
enum halfcast_scales
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
  HALFCAST_SCALES_BEST = 0,
  HALFCAST_SCALES_STANDARD = 1,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum halfcast_scales halfcast_scales;
#else
typedef uint32_t halfcast_scales;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// The rules and the means of a conversion. Start from `HALFCAST_OPTIONS_INIT`.
typedef struct halfcast_options {
  // `sizeof(halfcast_options)`, which lets later releases add fields.
  size_t size;
  halfcast_rounding rounding;
  halfcast_overflow overflow;
  halfcast_nan nan;
  halfcast_endian source_endian;
  halfcast_endian target_endian;
  // Unless 0, a buffer large enough to gain from it is spread over threads.
  uint32_t parallel;
  // The name of a backend to force, or NULL for the best.
  const char *backend;
} halfcast_options;

// What a conversion met and lost.
typedef struct halfcast_counts {
  // Values converted.
  uint64_t values;
  // Finite values beyond the target's largest, under every rule, saturated or not.
  uint64_t overflowed;
  // Values that were not zero and became zero.
  uint64_t underflowed;
  // NaNs in the input.
  uint64_t nans;
  // Infinities in the input.
  uint64_t infinities;
  // Values below zero that became zero in a packed texel, which has no sign.
  uint64_t negatives;
  // Room for the counts of later releases; set to zero.
  uint64_t reserved[2];
} halfcast_counts;

// The shape of a rectangle in two buffers. The last row needs no padding, and padding is never
// read or written.
typedef struct halfcast_rows {
  // Values, or texels, in a row.
  size_t width;
  // The number of rows.
  size_t height;
  // Bytes from the start of one source row to the next, or 0 for no padding.
  size_t source_pitch;
  // Bytes from the start of one target row to the next, or 0 for no padding.
  size_t target_pitch;
} halfcast_rows;

// What a pixel holds.
typedef struct halfcast_texel {
  halfcast_layout layout;
  // The format of each channel. The packed layouts ignore its value.
  halfcast_format format;
} halfcast_texel;

// A matrix of codes and scales, without its buffers. Start from zeros, and set at least the first
// three fields. Scales are stored by rows of blocks, and those of f32 are little-endian.
typedef struct halfcast_scaled {
  size_t rows;
  size_t columns;
  halfcast_scheme scheme;
  halfcast_scales scales;
  // The tensor's scale, which NVFP4 needs to be decoded. To encode, 0 has it found.
  float tensor_scale;
  // To decode: what the scales of NVFP4 are divided by, in place of `tensor_scale`.
  float tensor_divisor;
  // To decode: the shape of a block, if it is not the scheme's own.
  size_t block_rows;
  size_t block_columns;
  // To decode: the `halfcast_format` of 8-bit codes, if it is not F8E4M3FN.
  uint32_t codes;
  // Room for the fields of later releases; must be zero.
  uint32_t reserved[3];
} halfcast_scaled;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// Converts `values` values from `src` into `dst`.
//
// If `dst` equals `src`, they are converted in place, and fill the buffer's front; `to` must then
// be no wider than `from`. Any other overlap is an error.
//
// `options` may be NULL for the defaults. `counts` may be NULL, which is a little faster.
halfcast_status halfcast_convert(halfcast_format from,
                                 const void *src,
                                 halfcast_format to,
                                 void *dst,
                                 size_t values,
                                 const struct halfcast_options *options,
                                 struct halfcast_counts *counts);

// Converts a rectangle of values between buffers of `src_bytes` and `dst_bytes` bytes, which must
// not overlap. `options` and `counts` may be NULL.
halfcast_status halfcast_convert_rows(halfcast_format from,
                                      const void *src,
                                      size_t src_bytes,
                                      halfcast_format to,
                                      void *dst,
                                      size_t dst_bytes,
                                      struct halfcast_rows rows,
                                      const struct halfcast_options *options,
                                      struct halfcast_counts *counts);

// Converts a rectangle of texels between buffers of `src_bytes` and `dst_bytes` bytes, which must
// not overlap. The target is written once and never read, so it may be mapped GPU memory.
//
// If only the target has alpha, that is `alpha`; if only the source has, it is dropped. Neither is
// counted. `options` and `counts` may be NULL.
halfcast_status halfcast_convert_pixels(struct halfcast_texel from,
                                        const void *src,
                                        size_t src_bytes,
                                        struct halfcast_texel to,
                                        void *dst,
                                        size_t dst_bytes,
                                        struct halfcast_rows rows,
                                        double alpha,
                                        const struct halfcast_options *options,
                                        struct halfcast_counts *counts);

// Converts `values` integers to the values that they stand for, each rounded once. The buffers
// must not overlap. `options` and `counts` may be NULL.
halfcast_status halfcast_decode_integers(halfcast_integer_format from,
                                         const void *src,
                                         halfcast_format to,
                                         void *dst,
                                         size_t values,
                                         const struct halfcast_options *options,
                                         struct halfcast_counts *counts);

// Converts `values` values to the nearest integers, whatever the rules. Finite values above 1 are
// counted as `overflowed`, and values below 0 as `negatives`; a NaN becomes 0. The buffers must
// not overlap. `options` and `counts` may be NULL.
halfcast_status halfcast_encode_integers(halfcast_format from,
                                         const void *src,
                                         halfcast_integer_format to,
                                         void *dst,
                                         size_t values,
                                         const struct halfcast_options *options,
                                         struct halfcast_counts *counts);

// Bytes in a value, or 0 for an unknown format.
size_t halfcast_format_size(halfcast_format format);

// Bytes in a texel, or 0 for an unknown one.
size_t halfcast_texel_size(struct halfcast_texel texel);

// The name of one of the backends that run here, or NULL past the last. Index 0 is the best, which
// is used unless the options name another. The text is static.
const char *halfcast_backend_name(size_t index);

// The library's version, as "major.minor.patch". The text is static.
const char *halfcast_version(void);

// Gives the bytes in a matrix's codes and in its scales. Either pointer may be NULL.
halfcast_status halfcast_scaled_bytes(const struct halfcast_scaled *matrix,
                                      size_t *code_bytes,
                                      size_t *scale_bytes);

// Encodes a matrix of F32, F16 or BF16, and writes its codes and its scales, whose sizes must be
// those that `halfcast_scaled_bytes` gives. No two buffers may overlap.
//
// `tensor_scale` gets the tensor's scale, or 0 if the scheme has none. NVFP4 cannot be decoded
// without it, so there it must not be NULL unless `matrix` has it. `options` and `counts` may be NULL.
halfcast_status halfcast_quantize(halfcast_format from,
                                  const void *src,
                                  const struct halfcast_scaled *matrix,
                                  void *codes,
                                  size_t code_bytes,
                                  void *scales,
                                  size_t scale_bytes,
                                  float *tensor_scale,
                                  const struct halfcast_options *options,
                                  struct halfcast_counts *counts);

// Decodes a matrix to F32, F16 or BF16, by the rules in `options`. `dst` must overlap neither the
// codes nor the scales. `options` and `counts` may be NULL.
halfcast_status halfcast_dequantize(const struct halfcast_scaled *matrix,
                                    const void *codes,
                                    size_t code_bytes,
                                    const void *scales,
                                    size_t scale_bytes,
                                    halfcast_format to,
                                    void *dst,
                                    const struct halfcast_options *options,
                                    struct halfcast_counts *counts);

// Gives the largest finite magnitude among values of F32, F16 or BF16. `options` may be NULL.
halfcast_status halfcast_peak(halfcast_format from,
                              const void *src,
                              size_t values,
                              const struct halfcast_options *options,
                              float *peak);

// Gives the scale of a tensor whose largest magnitude is `peak`, or 0 if the scheme has none. To
// encode a tensor in bands of rows, set it as the `tensor_scale` of each.
halfcast_status halfcast_tensor_scale_for(const struct halfcast_scaled *matrix,
                                          float peak,
                                          float *tensor_scale);

// What a status means, in English. The text is static, and never NULL.
const char *halfcast_status_message(halfcast_status status);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* HALFCAST_H */
