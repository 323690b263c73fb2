;; Finds the end of a JSON map or list, sixteen bytes at a time.
;; After a change, `npm run build:wasm` rewrites skip-binary.ts.
(module
  (import "host" "memory" (memory 1))

  ;; Returns where the container that opens at $at ends, or -1 if not by $limit. It reads up to 16 bytes past $limit.
  (func (export "skip") (param $at i32) (param $limit i32) (result i32)
    ;; The masks have one bit for each of the sixteen bytes.
    (local $bytes v128) (local $quotes i32) (local $slashes i32) (local $escaped i32) (local $inside i32)
    (local $opens i32) (local $closes i32) (local $brackets i32) (local $bit i32) (local $depth i32)

    (loop $next
      (if (i32.ge_s (local.get $at) (local.get $limit)) (then (return (i32.const -1))))
      (local.set $bytes (v128.load (local.get $at)))

      ;; A backslash escapes the next byte, which may be the first of the next sixteen.
      (local.set $escaped (i32.shr_u (local.get $escaped) (i32.const 16)))
      (local.set $slashes (i8x16.bitmask (i8x16.eq (local.get $bytes) (i8x16.splat (i32.const 0x5c)))))
      (block $done (loop $slash
        (local.set $slashes (i32.and (local.get $slashes) (i32.xor (local.get $escaped) (i32.const -1))))
        (br_if $done (i32.eqz (local.get $slashes)))
        (local.set $bit (i32.and (local.get $slashes) (i32.sub (i32.const 0) (local.get $slashes))))
        (local.set $escaped (i32.or (local.get $escaped) (i32.shl (local.get $bit) (i32.const 1))))
        (local.set $slashes (i32.xor (local.get $slashes) (local.get $bit)))
        (br $slash)))

      ;; A byte is inside a string if an odd number of quotes come before it.
      (local.set $quotes
        (i32.and
          (i8x16.bitmask (i8x16.eq (local.get $bytes) (i8x16.splat (i32.const 0x22))))
          (i32.xor (local.get $escaped) (i32.const -1))))
      (local.set $quotes (i32.xor (local.get $quotes) (i32.shl (local.get $quotes) (i32.const 1))))
      (local.set $quotes (i32.xor (local.get $quotes) (i32.shl (local.get $quotes) (i32.const 2))))
      (local.set $quotes (i32.xor (local.get $quotes) (i32.shl (local.get $quotes) (i32.const 4))))
      (local.set $quotes (i32.xor (local.get $quotes) (i32.shl (local.get $quotes) (i32.const 8))))
      (local.set $inside
        (i32.xor (local.get $quotes) (i32.shr_s (i32.shl (local.get $inside) (i32.const 16)) (i32.const 31))))

      ;; Square brackets differ from braces in one bit.
      (local.set $bytes (v128.or (local.get $bytes) (i8x16.splat (i32.const 0x20))))
      (local.set $opens
        (i32.and
          (i8x16.bitmask (i8x16.eq (local.get $bytes) (i8x16.splat (i32.const 0x7b))))
          (i32.xor (local.get $inside) (i32.const -1))))
      (local.set $closes
        (i32.and
          (i8x16.bitmask (i8x16.eq (local.get $bytes) (i8x16.splat (i32.const 0x7d))))
          (i32.xor (local.get $inside) (i32.const -1))))

      ;; The end is the closing bracket that leaves none open.
      (local.set $brackets (local.get $closes))
      (if (i32.ge_s (i32.popcnt (local.get $closes)) (local.get $depth)) (then
        (block $done (loop $bracket
          (br_if $done (i32.eqz (local.get $brackets)))
          (local.set $bit (i32.xor (local.get $brackets) (i32.sub (local.get $brackets) (i32.const 1))))
          (if (i32.eq
                (i32.popcnt (i32.and (local.get $closes) (local.get $bit)))
                (i32.add (local.get $depth) (i32.popcnt (i32.and (local.get $opens) (local.get $bit)))))
            (then
              (local.set $at (i32.add (local.get $at) (i32.popcnt (local.get $bit))))
              (return (select (local.get $at) (i32.const -1) (i32.le_s (local.get $at) (local.get $limit))))))
          (local.set $brackets (i32.and (local.get $brackets) (i32.sub (local.get $brackets) (i32.const 1))))
          (br $bracket)))))
      (local.set $depth
        (i32.add (local.get $depth) (i32.sub (i32.popcnt (local.get $opens)) (i32.popcnt (local.get $closes)))))
      (local.set $at (i32.add (local.get $at) (i32.const 16)))
      (br $next))
    (unreachable)))
