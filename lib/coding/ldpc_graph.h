// A lifted base graph of 3GPP TS 38.212 section 5.3.2, and its encoder.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

namespace otfsod {

// A row is `lifting` parity checks and a column `lifting` bits. The message's columns come first,
// then one parity column for each row. The first four rows are the core, which is a high-rate code;
// each later row defines its own parity column, and is left out if that column is not sent.
class LdpcGraph {
 public:
  static constexpr int kCoreRows = 4;
  static constexpr int kPuncturedColumns = 2;
  static constexpr int kMaxColumns = 68;
  static constexpr int kMaxLifting = 384;
  static constexpr int kMaxDegree = 19;

  // Check z of the row holds bit (z + shift) mod lifting of the column.
  struct Edge {
    int column, shift;
  };
  using Row = std::vector<Edge>;

  // Each entry is a row, a column and a shift, in rising order of row and column.
  LdpcGraph(const std::vector<std::array<int, 3>>& entries, int lifting);

  // Fills in the parity columns of `bits`, whose message columns are given.
  void encode(uint8_t* bits) const;

  // Gives the punctured columns the signs that two of the core's rows imply, from those of its
  // other columns. Returns whether the other two rows are then met.
  bool fill_punctured(int8_t* soft) const;

  const std::vector<Row>& rows() const { return rows_; }
  int lifting() const { return lifting_; }
  int columns() const { return rows_.back().back().column + 1; }
  int message_columns() const { return columns() - int(rows_.size()); }
  int core_columns() const { return message_columns() + kCoreRows; }
  int bits() const { return columns() * lifting_; }

 private:
  std::vector<Row> rows_;
  int lifting_;
};

}  // namespace otfsod
