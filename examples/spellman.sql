-- Yeast genes whose expression depends on time, in any way, in the cdc15 series of Spellman et al. (1998).
-- spellman.tsv has a column `time` and one column per gene. R's minerva package has the 4,381 genes as `Spellman`.
WITH cycle AS (UNPIVOT 'spellman.tsv' ON COLUMNS(* EXCLUDE (time)) INTO NAME gene VALUE expression),
tests AS (SELECT gene, rank_cover(time, expression).pvalue AS pvalue FROM cycle GROUP BY gene)
SELECT gene, pvalue, qvalue FROM fdr_adjust(tests, pvalue) WHERE qvalue < 0.05 ORDER BY pvalue, gene;
